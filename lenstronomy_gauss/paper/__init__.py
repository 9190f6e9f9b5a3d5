"""Shajib (2019) reproduced: the mock lens, its three fits, Table 1 and the figures."""
