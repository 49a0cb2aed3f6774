"""Take off, fly to a point and land. Run it with: volary fly examples/first_flight.py"""

from volary import fly

with fly({"vehicles": [{"name": "a", "model": "crazyflie", "start": [0, 0, 0]}]}) as drone:
    drone.take_off()
    drone.go_to([1, 0, 1])
    print("Arrived at", drone.state.position.round(2))
    drone.land()
