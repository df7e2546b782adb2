"""What is this machine like while it is sound?"""
