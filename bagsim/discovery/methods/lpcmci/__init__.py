"""LPCMCI (Gerhardus and Runge 2020), which allows hidden causes. Begin with `search`."""
