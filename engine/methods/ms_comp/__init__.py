"""MS-Comp: compositions from one accurate mass."""
