"""Running long jobs: in parallel or in a child process, with progress, and resuming them."""
