"""The first question: is this unlike the last seconds?"""
