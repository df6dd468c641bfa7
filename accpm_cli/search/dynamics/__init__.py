"""What the searches know of a loop: `Dynamics`, and one class for each kind of step."""
