"""Three drones meet, and then each goes its own way."""

from volary import fly

vehicles = [
    {"name": "a", "start": [-1.5, -1, 0]},
    {"name": "b", "start": [1.5, -1, 0]},
    {"name": "c", "start": [0, 1.5, 0]},
]

with fly({"vehicles": vehicles}) as team:
    a, b, c = team
    team.take_off()
    team.run("rendezvous")
    a.go_to([-1.5, -1, 1.2], wait=False)
    b.move([0.5, -0.3, 0], duration=2, wait=False)
    c.go_to([0, 1.5, 0.6], wait=False)
    team.wait()
    team.land()
