"""ORCA answers the moments of one of our flights, seen from above."""

import time

import pyrvo

from benchmarks.peers.work import Array

NEIGHBOURS = 10  # the nearest; it ignores the rest
SIGHT = 2.0  # m
HORIZON = 1.0  # s


def agent_seconds(moments: Array, radius: float, max_speed: float, period: float) -> float:
    """`moments` has position, velocity and preferred velocity, indexed [moment, agent, which]."""
    solver = pyrvo.RVOSimulator(period, SIGHT, NEIGHBOURS, HORIZON, HORIZON, radius, max_speed)
    for position in moments[0, :, 0].tolist():
        solver.add_agent(position)
    solver.do_step()  # allocates
    spent = 0.0
    for moment in moments:
        for index, (position, velocity, preferred) in enumerate(moment.tolist()):
            solver.set_agent_position(index, position)
            solver.set_agent_velocity(index, velocity)
            solver.set_agent_pref_velocity(index, preferred)
        began = time.process_time()
        solver.do_step()
        spent += time.process_time() - began
    return spent / (len(moments) * solver.get_num_agents())
