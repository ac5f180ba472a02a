"""The second question: could a working sensor have given this?"""
