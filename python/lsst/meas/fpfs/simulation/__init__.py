"""GalSim scenes, demo repositories and bias campaigns. The shear task never imports this."""
