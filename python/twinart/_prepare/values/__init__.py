"""Whether a scan holds counts or line integrals, and the step from one to the other."""
