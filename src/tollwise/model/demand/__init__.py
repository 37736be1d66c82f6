"""The travellers: their classes, and the groups of classes that always behave alike.

Start with `TravelClass`, in `travel_class.py`.
"""
