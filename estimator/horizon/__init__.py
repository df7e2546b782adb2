"""What explains these periods best, and how large is it?"""
