"""Newton's method, its line search and stopping test, and the strategies that make it converge unaided."""
