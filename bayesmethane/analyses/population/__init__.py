"""Fits of many people, and what is made from them."""
