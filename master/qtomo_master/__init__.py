"""The master: jobs, access to them, and the workers that they run on."""
