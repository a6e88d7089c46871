# Features as the front end gives them.
by: null
