"""The settings of a run, from the input file of Amber, NAMD or CHARMM-GUI's OpenMM scripts."""
