"""Shanbhag's GI/E_k/1 with its busy period, and the product forms of GI/PH/c."""
