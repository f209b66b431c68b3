"""Semilocal exchange and correlation. Every job is the same walk over tiles:

plan -> basis values -> density -> pointwise step -> contraction
"""
