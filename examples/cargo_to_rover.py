"""Carry a load to a waypoint without swing, and then over a rover that drives to meet it."""

from volary import fly

load = {"mass": 0.045, "cable": 0.62}
vehicles = [
    {"name": "carrier", "model": "hummingbird", "start": [-2, -1, 0], "load": load},
    {"name": "rover", "model": "rover", "start": [2, 1, 0]},
]

with fly({"vehicles": vehicles}) as drone:
    drone.take_off()
    drone.run("cargo", goals=[-1, 0, 1.5])
    drone.run("rendezvous", settle=1)
    offset = drone.state.load_position - drone.tracked["rover"].position
    print(f"The load hangs {offset[2]:.2f} m over the rover, off by {offset[:2].round(2)} m")
    drone.land()
