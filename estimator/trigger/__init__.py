"""Has something just begun that could be a short?"""
