"""iBART and mBART: the mean response is a sum of trees over 101 dose cells.

Their samplers work in *leaf units*: responses less the prior's centre, over a leaf's prior SD.
"""
