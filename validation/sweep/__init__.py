"""Every public heat network through the year: does each day get a good plan?"""
