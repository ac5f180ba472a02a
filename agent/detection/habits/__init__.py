"""The third question: has this machine done this before?"""
