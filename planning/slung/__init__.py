"""Plans and control for a load on a cable: its own trajectory, routes, gaps and deliveries."""
