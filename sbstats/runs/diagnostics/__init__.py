"""What the runs show about the simulator: failures, and outputs that need care."""
