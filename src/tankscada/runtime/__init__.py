"""What runs the engine: pollers, scheduling and saved state; live, and on a virtual clock."""
