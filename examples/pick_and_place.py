"""Set a load on a table and let go of it, fly a round, and bring it back."""

from volary import fly

load = {"mass": 0.1, "cable": 0.7}
mission = {
    "vehicles": [{"name": "a", "model": "hummingbird", "start": [-1, 0, 0], "load": load}],
    "obstacles": [{"box": {"min": [1, -0.4, 0], "max": [1.8, 0.4, 0.7]}}],
}

with fly(mission) as drone:
    drone.take_off()
    drone.set_down([1.4, 0, 0.7])
    drone.release()
    drone.go_to([0.4, 1, 2])
    drone.pick_up()
    drone.set_down([-1, 1, 0])
    drone.land()
    print(f"The load is at {drone.state.load_position.round(2)}")
