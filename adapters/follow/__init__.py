"""Following a file that is still being written, or a folder in which runs arrive.

`follower` finds the files and `rules` says what each is to get. `growth` reads a file as it grows, `delivery` sends
it to the service, `state` remembers how far each has come, and `continuity` tells whether it is still the same file.
"""
