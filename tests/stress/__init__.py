"""Long checks, run as scripts. The tests run a little of each."""
