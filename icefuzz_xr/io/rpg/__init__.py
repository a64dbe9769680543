"""RPG's files: the binary LV0 and LV1 forms, and the netCDF of RPG's software and of rpgpy."""
