# Generated from lsst.meas.fpfs.schema; edit that, not this file.
name: fpfs
'@id': '#fpfs'
description: Weak-lensing shear from cell coadds, with the renoised FPFS estimator.
version: '3'
tables:
- name: object_fpfs_all
  '@id': '#object_fpfs_all'
  description: Sources, with their shapes and responses.
  primaryKey:
  - '#object_fpfs_all.shearObjectId'
  columns:
  - name: objectId
    '@id': '#object_fpfs_all.objectId'
    datatype: long
    description: 'The same as shearObjectId. It is not the ID in Rubin''s Object table: never join the two on it.'
  - name: shearObjectId
    '@id': '#object_fpfs_all.shearObjectId'
    datatype: long
    description: 'Unique ID: Rubin''s packing of release, tract and patch, with this catalog''s own counter.'
    ivoa:ucd: meta.id;src;meta.main
  - name: tract
    '@id': '#object_fpfs_all.tract'
    datatype: int
    description: ID of the tract.
  - name: patch
    '@id': '#object_fpfs_all.patch'
    datatype: int
    description: ID of the patch within its tract.
  - name: cell_x
    '@id': '#object_fpfs_all.cell_x'
    datatype: int
    description: Column of the cell in the patch's grid, counting its border cells.
  - name: cell_y
    '@id': '#object_fpfs_all.cell_y'
    datatype: int
    description: Row of the cell in the patch's grid, counting its border cells.
  - name: x
    '@id': '#object_fpfs_all.x'
    datatype: int
    description: Column of the peak pixel in the tract.
    ivoa:unit: pix
  - name: y
    '@id': '#object_fpfs_all.y'
    datatype: int
    description: Row of the peak pixel in the tract.
    ivoa:unit: pix
  - name: x_centroid
    '@id': '#object_fpfs_all.x_centroid'
    datatype: double
    description: Exact column of the maximum in the tract; x if the sources are pixels.
    ivoa:unit: pix
  - name: y_centroid
    '@id': '#object_fpfs_all.y_centroid'
    datatype: double
    description: Exact row, likewise.
    ivoa:unit: pix
  - name: ra
    '@id': '#object_fpfs_all.ra'
    datatype: double
    description: ICRS right ascension of the centroid.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.ra;meta.main
  - name: dec
    '@id': '#object_fpfs_all.dec'
    datatype: double
    description: ICRS declination of the centroid.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.dec;meta.main
  - name: is_maximum
    '@id': '#object_fpfs_all.is_maximum'
    datatype: boolean
    description: True if the source is a maximum, False if it is a pixel.
  - name: is_tract_inner
    '@id': '#object_fpfs_all.is_tract_inner'
    datatype: boolean
    description: False if the source is known to lie outside the tract's inner region.
  - name: is_tract_known
    '@id': '#object_fpfs_all.is_tract_known'
    datatype: boolean
    description: False if the tract's inner region is unknown, so that no source was cut.
  - name: is_primary
    '@id': '#object_fpfs_all.is_primary'
    datatype: boolean
    description: Select this to count each piece of sky once.
  - name: sky_angle
    '@id': '#object_fpfs_all.sky_angle'
    datatype: double
    description: Angle of the +x axis on the sky, from west towards north.
    ivoa:unit: deg
  - name: sky_parity
    '@id': '#object_fpfs_all.sky_parity'
    datatype: byte
    description: +1 if +y is north when +x is west; -1 if the image is mirrored.
  - name: wsel
    '@id': '#object_fpfs_all.wsel'
    datatype: double
    description: 'Weight: the product of the detection, S/N, size and any learned weights.'
  - name: dwsel_dg1
    '@id': '#object_fpfs_all.dwsel_dg1'
    datatype: double
    description: Response of wsel to gamma_1.
  - name: dwsel_dg2
    '@id': '#object_fpfs_all.dwsel_dg2'
    datatype: double
    description: Response of wsel to gamma_2.
  - name: dwsel_dpsf1
    '@id': '#object_fpfs_all.dwsel_dpsf1'
    datatype: double
    description: Response of wsel to the stars' residual e1.
  - name: dwsel_dpsf2
    '@id': '#object_fpfs_all.dwsel_dpsf2'
    datatype: double
    description: Response of wsel to the stars' residual e2.
  - name: fpfs_e1
    '@id': '#object_fpfs_all.fpfs_e1'
    datatype: double
    description: Unweighted ellipticity M22c / (M00 + C), positive along the x axis. With learned weights, a mixture of modes stands for M22.
  - name: fpfs_de1_dg1
    '@id': '#object_fpfs_all.fpfs_de1_dg1'
    datatype: double
    description: Response of fpfs_e1 to gamma_1.
  - name: fpfs_de1_dg2
    '@id': '#object_fpfs_all.fpfs_de1_dg2'
    datatype: double
    description: Response of fpfs_e1 to gamma_2.
  - name: fpfs_de1_dpsf1
    '@id': '#object_fpfs_all.fpfs_de1_dpsf1'
    datatype: double
    description: Response of fpfs_e1 to the stars' residual e1.
  - name: fpfs_de1_dpsf2
    '@id': '#object_fpfs_all.fpfs_de1_dpsf2'
    datatype: double
    description: Response of fpfs_e1 to the stars' residual e2.
  - name: fpfs_e2
    '@id': '#object_fpfs_all.fpfs_e2'
    datatype: double
    description: Unweighted ellipticity M22s / (M00 + C), positive along the line y = x.
  - name: fpfs_de2_dg1
    '@id': '#object_fpfs_all.fpfs_de2_dg1'
    datatype: double
    description: Response of fpfs_e2 to gamma_1.
  - name: fpfs_de2_dg2
    '@id': '#object_fpfs_all.fpfs_de2_dg2'
    datatype: double
    description: Response of fpfs_e2 to gamma_2.
  - name: fpfs_de2_dpsf1
    '@id': '#object_fpfs_all.fpfs_de2_dpsf1'
    datatype: double
    description: Response of fpfs_e2 to the stars' residual e1.
  - name: fpfs_de2_dpsf2
    '@id': '#object_fpfs_all.fpfs_de2_dpsf2'
    datatype: double
    description: Response of fpfs_e2 to the stars' residual e2.
  - name: fpfs_m00
    '@id': '#object_fpfs_all.fpfs_m00'
    datatype: double
    description: Shapelet mode M00 of the combined bands.
    ivoa:unit: nJy / pix
  - name: fpfs_dm00_dg1
    '@id': '#object_fpfs_all.fpfs_dm00_dg1'
    datatype: double
    description: Response of fpfs_m00 to gamma_1.
    ivoa:unit: nJy / pix
  - name: fpfs_dm00_dg2
    '@id': '#object_fpfs_all.fpfs_dm00_dg2'
    datatype: double
    description: Response of fpfs_m00 to gamma_2.
    ivoa:unit: nJy / pix
  - name: fpfs_dm00_dpsf1
    '@id': '#object_fpfs_all.fpfs_dm00_dpsf1'
    datatype: double
    description: Response of fpfs_m00 to the stars' residual e1.
    ivoa:unit: nJy / pix
  - name: fpfs_dm00_dpsf2
    '@id': '#object_fpfs_all.fpfs_dm00_dpsf2'
    datatype: double
    description: Response of fpfs_m00 to the stars' residual e2.
    ivoa:unit: nJy / pix
  - name: fpfs_m20
    '@id': '#object_fpfs_all.fpfs_m20'
    datatype: double
    description: Shapelet mode M20; the size is (M00 + M20) / M00.
    ivoa:unit: nJy / pix
  - name: fpfs_dm20_dg1
    '@id': '#object_fpfs_all.fpfs_dm20_dg1'
    datatype: double
    description: Response of fpfs_m20 to gamma_1.
    ivoa:unit: nJy / pix
  - name: fpfs_dm20_dg2
    '@id': '#object_fpfs_all.fpfs_dm20_dg2'
    datatype: double
    description: Response of fpfs_m20 to gamma_2.
    ivoa:unit: nJy / pix
  - name: fpfs_dm20_dpsf1
    '@id': '#object_fpfs_all.fpfs_dm20_dpsf1'
    datatype: double
    description: Response of fpfs_m20 to the stars' residual e1.
    ivoa:unit: nJy / pix
  - name: fpfs_dm20_dpsf2
    '@id': '#object_fpfs_all.fpfs_dm20_dpsf2'
    datatype: double
    description: Response of fpfs_m20 to the stars' residual e2.
    ivoa:unit: nJy / pix
  - name: fpfs_snr
    '@id': '#object_fpfs_all.fpfs_snr'
    datatype: double
    description: M00 / sigma_0, where sigma_0 includes the added noise.
  - name: fpfs_dsnr_dg1
    '@id': '#object_fpfs_all.fpfs_dsnr_dg1'
    datatype: double
    description: Response of fpfs_snr to gamma_1.
  - name: fpfs_dsnr_dg2
    '@id': '#object_fpfs_all.fpfs_dsnr_dg2'
    datatype: double
    description: Response of fpfs_snr to gamma_2.
  - name: fpfs_dsnr_dpsf1
    '@id': '#object_fpfs_all.fpfs_dsnr_dpsf1'
    datatype: double
    description: Response of fpfs_snr to the stars' residual e1.
  - name: fpfs_dsnr_dpsf2
    '@id': '#object_fpfs_all.fpfs_dsnr_dpsf2'
    datatype: double
    description: Response of fpfs_snr to the stars' residual e2.
  - name: mask_value
    '@id': '#object_fpfs_all.mask_value'
    datatype: int
    description: The mask smoothed by the Gaussian kernel, from 0 to 1000.
  - name: inexact_psf_fraction
    '@id': '#object_fpfs_all.inexact_psf_fraction'
    datatype: double
    description: The INEXACT_PSF plane smoothed by the same kernel, averaged over bands.
  - name: cell_edge_distance
    '@id': '#object_fpfs_all.cell_edge_distance'
    datatype: double
    description: Distance from the pixel's centre to the nearest edge of its cell.
    ivoa:unit: pix
  - name: psf_size
    '@id': '#object_fpfs_all.psf_size'
    datatype: double
    description: sqrt((Ixx + Iyy) / 2) of the cell's PSF, from unweighted moments averaged over bands.
    ivoa:unit: arcsec
  - name: psf_e1
    '@id': '#object_fpfs_all.psf_e1'
    datatype: double
    description: (Ixx - Iyy) / (Ixx + Iyy) of the same moments.
  - name: psf_e2
    '@id': '#object_fpfs_all.psf_e2'
    datatype: double
    description: 2 Ixy / (Ixx + Iyy) of the same moments.
  - name: psf_weighted_size
    '@id': '#object_fpfs_all.psf_weighted_size'
    datatype: double
    description: As psf_size, from adaptive moments of the bands' weighted mean PSF.
    ivoa:unit: arcsec
  - name: psf_weighted_e1
    '@id': '#object_fpfs_all.psf_weighted_e1'
    datatype: double
    description: As psf_e1, from the adaptive moments.
  - name: psf_weighted_e2
    '@id': '#object_fpfs_all.psf_weighted_e2'
    datatype: double
    description: As psf_e2, from the adaptive moments.
  - name: sigma_arcsec
    '@id': '#object_fpfs_all.sigma_arcsec'
    datatype: double
    description: Width of the cell's Gaussian kernel; NaN if not measured.
    ivoa:unit: arcsec
  - name: feature_envelope
    '@id': '#object_fpfs_all.feature_envelope'
    datatype: float
    description: 'Maxima only: wsel without its learned factor.'
  - name: feature_denvelope_dg1
    '@id': '#object_fpfs_all.feature_denvelope_dg1'
    datatype: float
    description: Response of feature_envelope to gamma_1.
  - name: feature_denvelope_dg2
    '@id': '#object_fpfs_all.feature_denvelope_dg2'
    datatype: float
    description: Response of feature_envelope to gamma_2.
  - name: feature_denvelope_dpsf1
    '@id': '#object_fpfs_all.feature_denvelope_dpsf1'
    datatype: float
    description: Response of feature_envelope to the stars' residual e1.
  - name: feature_denvelope_dpsf2
    '@id': '#object_fpfs_all.feature_denvelope_dpsf2'
    datatype: float
    description: Response of feature_envelope to the stars' residual e2.
  - name: feature_brightness
    '@id': '#object_fpfs_all.feature_brightness'
    datatype: float
    description: 'Maxima only: a bounded measure of S/N.'
  - name: feature_dbrightness_dg1
    '@id': '#object_fpfs_all.feature_dbrightness_dg1'
    datatype: float
    description: Response of feature_brightness to gamma_1.
  - name: feature_dbrightness_dg2
    '@id': '#object_fpfs_all.feature_dbrightness_dg2'
    datatype: float
    description: Response of feature_brightness to gamma_2.
  - name: feature_dbrightness_dpsf1
    '@id': '#object_fpfs_all.feature_dbrightness_dpsf1'
    datatype: float
    description: Response of feature_brightness to the stars' residual e1.
  - name: feature_dbrightness_dpsf2
    '@id': '#object_fpfs_all.feature_dbrightness_dpsf2'
    datatype: float
    description: Response of feature_brightness to the stars' residual e2.
  - name: feature_resolution
    '@id': '#object_fpfs_all.feature_resolution'
    datatype: float
    description: 'Maxima only: a bounded measure of the size, M00 + M20.'
  - name: feature_dresolution_dg1
    '@id': '#object_fpfs_all.feature_dresolution_dg1'
    datatype: float
    description: Response of feature_resolution to gamma_1.
  - name: feature_dresolution_dg2
    '@id': '#object_fpfs_all.feature_dresolution_dg2'
    datatype: float
    description: Response of feature_resolution to gamma_2.
  - name: feature_dresolution_dpsf1
    '@id': '#object_fpfs_all.feature_dresolution_dpsf1'
    datatype: float
    description: Response of feature_resolution to the stars' residual e1.
  - name: feature_dresolution_dpsf2
    '@id': '#object_fpfs_all.feature_dresolution_dpsf2'
    datatype: float
    description: Response of feature_resolution to the stars' residual e2.
  - name: feature_peakedness
    '@id': '#object_fpfs_all.feature_peakedness'
    datatype: float
    description: 'Maxima only: a bounded measure of M40.'
  - name: feature_dpeakedness_dg1
    '@id': '#object_fpfs_all.feature_dpeakedness_dg1'
    datatype: float
    description: Response of feature_peakedness to gamma_1.
  - name: feature_dpeakedness_dg2
    '@id': '#object_fpfs_all.feature_dpeakedness_dg2'
    datatype: float
    description: Response of feature_peakedness to gamma_2.
  - name: feature_dpeakedness_dpsf1
    '@id': '#object_fpfs_all.feature_dpeakedness_dpsf1'
    datatype: float
    description: Response of feature_peakedness to the stars' residual e1.
  - name: feature_dpeakedness_dpsf2
    '@id': '#object_fpfs_all.feature_dpeakedness_dpsf2'
    datatype: float
    description: Response of feature_peakedness to the stars' residual e2.
  - name: feature_elongation
    '@id': '#object_fpfs_all.feature_elongation'
    datatype: float
    description: 'Maxima only: a bounded measure of the size of M22.'
  - name: feature_delongation_dg1
    '@id': '#object_fpfs_all.feature_delongation_dg1'
    datatype: float
    description: Response of feature_elongation to gamma_1.
  - name: feature_delongation_dg2
    '@id': '#object_fpfs_all.feature_delongation_dg2'
    datatype: float
    description: Response of feature_elongation to gamma_2.
  - name: feature_delongation_dpsf1
    '@id': '#object_fpfs_all.feature_delongation_dpsf1'
    datatype: float
    description: Response of feature_elongation to the stars' residual e1.
  - name: feature_delongation_dpsf2
    '@id': '#object_fpfs_all.feature_delongation_dpsf2'
    datatype: float
    description: Response of feature_elongation to the stars' residual e2.
  - name: feature_outskirts
    '@id': '#object_fpfs_all.feature_outskirts'
    datatype: float
    description: 'Maxima only: a bounded measure of the size of M42.'
  - name: feature_doutskirts_dg1
    '@id': '#object_fpfs_all.feature_doutskirts_dg1'
    datatype: float
    description: Response of feature_outskirts to gamma_1.
  - name: feature_doutskirts_dg2
    '@id': '#object_fpfs_all.feature_doutskirts_dg2'
    datatype: float
    description: Response of feature_outskirts to gamma_2.
  - name: feature_doutskirts_dpsf1
    '@id': '#object_fpfs_all.feature_doutskirts_dpsf1'
    datatype: float
    description: Response of feature_outskirts to the stars' residual e1.
  - name: feature_doutskirts_dpsf2
    '@id': '#object_fpfs_all.feature_doutskirts_dpsf2'
    datatype: float
    description: Response of feature_outskirts to the stars' residual e2.
  - name: feature_boxiness
    '@id': '#object_fpfs_all.feature_boxiness'
    datatype: float
    description: 'Maxima only: a bounded measure of the size of M44.'
  - name: feature_dboxiness_dg1
    '@id': '#object_fpfs_all.feature_dboxiness_dg1'
    datatype: float
    description: Response of feature_boxiness to gamma_1.
  - name: feature_dboxiness_dg2
    '@id': '#object_fpfs_all.feature_dboxiness_dg2'
    datatype: float
    description: Response of feature_boxiness to gamma_2.
  - name: feature_dboxiness_dpsf1
    '@id': '#object_fpfs_all.feature_dboxiness_dpsf1'
    datatype: float
    description: Response of feature_boxiness to the stars' residual e1.
  - name: feature_dboxiness_dpsf2
    '@id': '#object_fpfs_all.feature_dboxiness_dpsf2'
    datatype: float
    description: Response of feature_boxiness to the stars' residual e2.
  - name: feature_lopsidedness
    '@id': '#object_fpfs_all.feature_lopsidedness'
    datatype: float
    description: 'Maxima only: a bounded measure of the third derivatives of spin 1.'
  - name: feature_dlopsidedness_dg1
    '@id': '#object_fpfs_all.feature_dlopsidedness_dg1'
    datatype: float
    description: Response of feature_lopsidedness to gamma_1.
  - name: feature_dlopsidedness_dg2
    '@id': '#object_fpfs_all.feature_dlopsidedness_dg2'
    datatype: float
    description: Response of feature_lopsidedness to gamma_2.
  - name: feature_dlopsidedness_dpsf1
    '@id': '#object_fpfs_all.feature_dlopsidedness_dpsf1'
    datatype: float
    description: Response of feature_lopsidedness to the stars' residual e1.
  - name: feature_dlopsidedness_dpsf2
    '@id': '#object_fpfs_all.feature_dlopsidedness_dpsf2'
    datatype: float
    description: Response of feature_lopsidedness to the stars' residual e2.
  - name: feature_trefoil
    '@id': '#object_fpfs_all.feature_trefoil'
    datatype: float
    description: 'Maxima only: a bounded measure of the third derivatives of spin 3.'
  - name: feature_dtrefoil_dg1
    '@id': '#object_fpfs_all.feature_dtrefoil_dg1'
    datatype: float
    description: Response of feature_trefoil to gamma_1.
  - name: feature_dtrefoil_dg2
    '@id': '#object_fpfs_all.feature_dtrefoil_dg2'
    datatype: float
    description: Response of feature_trefoil to gamma_2.
  - name: feature_dtrefoil_dpsf1
    '@id': '#object_fpfs_all.feature_dtrefoil_dpsf1'
    datatype: float
    description: Response of feature_trefoil to the stars' residual e1.
  - name: feature_dtrefoil_dpsf2
    '@id': '#object_fpfs_all.feature_dtrefoil_dpsf2'
    datatype: float
    description: Response of feature_trefoil to the stars' residual e2.
  - name: feature_outskirtsalong
    '@id': '#object_fpfs_all.feature_outskirtsalong'
    datatype: float
    description: 'Maxima only: a bounded measure of M42 along the ellipticity.'
  - name: feature_doutskirtsalong_dg1
    '@id': '#object_fpfs_all.feature_doutskirtsalong_dg1'
    datatype: float
    description: Response of feature_outskirtsalong to gamma_1.
  - name: feature_doutskirtsalong_dg2
    '@id': '#object_fpfs_all.feature_doutskirtsalong_dg2'
    datatype: float
    description: Response of feature_outskirtsalong to gamma_2.
  - name: feature_doutskirtsalong_dpsf1
    '@id': '#object_fpfs_all.feature_doutskirtsalong_dpsf1'
    datatype: float
    description: Response of feature_outskirtsalong to the stars' residual e1.
  - name: feature_doutskirtsalong_dpsf2
    '@id': '#object_fpfs_all.feature_doutskirtsalong_dpsf2'
    datatype: float
    description: Response of feature_outskirtsalong to the stars' residual e2.
  - name: feature_boxinessalong
    '@id': '#object_fpfs_all.feature_boxinessalong'
    datatype: float
    description: 'Maxima only: a bounded measure of M44 along the ellipticity.'
  - name: feature_dboxinessalong_dg1
    '@id': '#object_fpfs_all.feature_dboxinessalong_dg1'
    datatype: float
    description: Response of feature_boxinessalong to gamma_1.
  - name: feature_dboxinessalong_dg2
    '@id': '#object_fpfs_all.feature_dboxinessalong_dg2'
    datatype: float
    description: Response of feature_boxinessalong to gamma_2.
  - name: feature_dboxinessalong_dpsf1
    '@id': '#object_fpfs_all.feature_dboxinessalong_dpsf1'
    datatype: float
    description: Response of feature_boxinessalong to the stars' residual e1.
  - name: feature_dboxinessalong_dpsf2
    '@id': '#object_fpfs_all.feature_dboxinessalong_dpsf2'
    datatype: float
    description: Response of feature_boxinessalong to the stars' residual e2.
  - name: feature_lopsidednessalong
    '@id': '#object_fpfs_all.feature_lopsidednessalong'
    datatype: float
    description: 'Maxima only: a bounded measure of the third derivatives of spin 1 along the ellipticity.'
  - name: feature_dlopsidednessalong_dg1
    '@id': '#object_fpfs_all.feature_dlopsidednessalong_dg1'
    datatype: float
    description: Response of feature_lopsidednessalong to gamma_1.
  - name: feature_dlopsidednessalong_dg2
    '@id': '#object_fpfs_all.feature_dlopsidednessalong_dg2'
    datatype: float
    description: Response of feature_lopsidednessalong to gamma_2.
  - name: feature_dlopsidednessalong_dpsf1
    '@id': '#object_fpfs_all.feature_dlopsidednessalong_dpsf1'
    datatype: float
    description: Response of feature_lopsidednessalong to the stars' residual e1.
  - name: feature_dlopsidednessalong_dpsf2
    '@id': '#object_fpfs_all.feature_dlopsidednessalong_dpsf2'
    datatype: float
    description: Response of feature_lopsidednessalong to the stars' residual e2.
  - name: feature_trefoilalong
    '@id': '#object_fpfs_all.feature_trefoilalong'
    datatype: float
    description: 'Maxima only: a bounded measure of the third derivatives of spins 1 and 3 along the ellipticity.'
  - name: feature_dtrefoilalong_dg1
    '@id': '#object_fpfs_all.feature_dtrefoilalong_dg1'
    datatype: float
    description: Response of feature_trefoilalong to gamma_1.
  - name: feature_dtrefoilalong_dg2
    '@id': '#object_fpfs_all.feature_dtrefoilalong_dg2'
    datatype: float
    description: Response of feature_trefoilalong to gamma_2.
  - name: feature_dtrefoilalong_dpsf1
    '@id': '#object_fpfs_all.feature_dtrefoilalong_dpsf1'
    datatype: float
    description: Response of feature_trefoilalong to the stars' residual e1.
  - name: feature_dtrefoilalong_dpsf2
    '@id': '#object_fpfs_all.feature_dtrefoilalong_dpsf2'
    datatype: float
    description: Response of feature_trefoilalong to the stars' residual e2.
  - name: g_flux
    '@id': '#object_fpfs_all.g_flux'
    datatype: double
    description: Flux in g under the cell's kernel, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: g_dflux_dg1
    '@id': '#object_fpfs_all.g_dflux_dg1'
    datatype: double
    description: Response of g_flux to gamma_1.
    ivoa:unit: nJy
  - name: g_dflux_dg2
    '@id': '#object_fpfs_all.g_dflux_dg2'
    datatype: double
    description: Response of g_flux to gamma_2.
    ivoa:unit: nJy
  - name: g_dflux_dpsf1
    '@id': '#object_fpfs_all.g_dflux_dpsf1'
    datatype: double
    description: Response of g_flux to the stars' residual e1.
    ivoa:unit: nJy
  - name: g_dflux_dpsf2
    '@id': '#object_fpfs_all.g_dflux_dpsf2'
    datatype: double
    description: Response of g_flux to the stars' residual e2.
    ivoa:unit: nJy
  - name: g_flux_err
    '@id': '#object_fpfs_all.g_flux_err'
    datatype: double
    description: Error of g_flux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: g_flux_flag
    '@id': '#object_fpfs_all.g_flux_flag'
    datatype: boolean
    description: True if g_flux was not measured or is masked.
  - name: g_apflux
    '@id': '#object_fpfs_all.g_apflux'
    datatype: double
    description: Flux in g under the Gaussian aperture that all cells share, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: g_dapflux_dg1
    '@id': '#object_fpfs_all.g_dapflux_dg1'
    datatype: double
    description: Response of g_apflux to gamma_1.
    ivoa:unit: nJy
  - name: g_dapflux_dg2
    '@id': '#object_fpfs_all.g_dapflux_dg2'
    datatype: double
    description: Response of g_apflux to gamma_2.
    ivoa:unit: nJy
  - name: g_dapflux_dpsf1
    '@id': '#object_fpfs_all.g_dapflux_dpsf1'
    datatype: double
    description: Response of g_apflux to the stars' residual e1.
    ivoa:unit: nJy
  - name: g_dapflux_dpsf2
    '@id': '#object_fpfs_all.g_dapflux_dpsf2'
    datatype: double
    description: Response of g_apflux to the stars' residual e2.
    ivoa:unit: nJy
  - name: g_apflux_err
    '@id': '#object_fpfs_all.g_apflux_err'
    datatype: double
    description: Error of g_apflux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: g_apflux_flag
    '@id': '#object_fpfs_all.g_apflux_flag'
    datatype: boolean
    description: True if g_apflux was not measured or is masked.
  - name: g_weight
    '@id': '#object_fpfs_all.g_weight'
    datatype: double
    description: Weight of g in the cell's combined image.
  - name: r_flux
    '@id': '#object_fpfs_all.r_flux'
    datatype: double
    description: Flux in r under the cell's kernel, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: r_dflux_dg1
    '@id': '#object_fpfs_all.r_dflux_dg1'
    datatype: double
    description: Response of r_flux to gamma_1.
    ivoa:unit: nJy
  - name: r_dflux_dg2
    '@id': '#object_fpfs_all.r_dflux_dg2'
    datatype: double
    description: Response of r_flux to gamma_2.
    ivoa:unit: nJy
  - name: r_dflux_dpsf1
    '@id': '#object_fpfs_all.r_dflux_dpsf1'
    datatype: double
    description: Response of r_flux to the stars' residual e1.
    ivoa:unit: nJy
  - name: r_dflux_dpsf2
    '@id': '#object_fpfs_all.r_dflux_dpsf2'
    datatype: double
    description: Response of r_flux to the stars' residual e2.
    ivoa:unit: nJy
  - name: r_flux_err
    '@id': '#object_fpfs_all.r_flux_err'
    datatype: double
    description: Error of r_flux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: r_flux_flag
    '@id': '#object_fpfs_all.r_flux_flag'
    datatype: boolean
    description: True if r_flux was not measured or is masked.
  - name: r_apflux
    '@id': '#object_fpfs_all.r_apflux'
    datatype: double
    description: Flux in r under the Gaussian aperture that all cells share, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: r_dapflux_dg1
    '@id': '#object_fpfs_all.r_dapflux_dg1'
    datatype: double
    description: Response of r_apflux to gamma_1.
    ivoa:unit: nJy
  - name: r_dapflux_dg2
    '@id': '#object_fpfs_all.r_dapflux_dg2'
    datatype: double
    description: Response of r_apflux to gamma_2.
    ivoa:unit: nJy
  - name: r_dapflux_dpsf1
    '@id': '#object_fpfs_all.r_dapflux_dpsf1'
    datatype: double
    description: Response of r_apflux to the stars' residual e1.
    ivoa:unit: nJy
  - name: r_dapflux_dpsf2
    '@id': '#object_fpfs_all.r_dapflux_dpsf2'
    datatype: double
    description: Response of r_apflux to the stars' residual e2.
    ivoa:unit: nJy
  - name: r_apflux_err
    '@id': '#object_fpfs_all.r_apflux_err'
    datatype: double
    description: Error of r_apflux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: r_apflux_flag
    '@id': '#object_fpfs_all.r_apflux_flag'
    datatype: boolean
    description: True if r_apflux was not measured or is masked.
  - name: r_weight
    '@id': '#object_fpfs_all.r_weight'
    datatype: double
    description: Weight of r in the cell's combined image.
  - name: i_flux
    '@id': '#object_fpfs_all.i_flux'
    datatype: double
    description: Flux in i under the cell's kernel, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: i_dflux_dg1
    '@id': '#object_fpfs_all.i_dflux_dg1'
    datatype: double
    description: Response of i_flux to gamma_1.
    ivoa:unit: nJy
  - name: i_dflux_dg2
    '@id': '#object_fpfs_all.i_dflux_dg2'
    datatype: double
    description: Response of i_flux to gamma_2.
    ivoa:unit: nJy
  - name: i_dflux_dpsf1
    '@id': '#object_fpfs_all.i_dflux_dpsf1'
    datatype: double
    description: Response of i_flux to the stars' residual e1.
    ivoa:unit: nJy
  - name: i_dflux_dpsf2
    '@id': '#object_fpfs_all.i_dflux_dpsf2'
    datatype: double
    description: Response of i_flux to the stars' residual e2.
    ivoa:unit: nJy
  - name: i_flux_err
    '@id': '#object_fpfs_all.i_flux_err'
    datatype: double
    description: Error of i_flux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: i_flux_flag
    '@id': '#object_fpfs_all.i_flux_flag'
    datatype: boolean
    description: True if i_flux was not measured or is masked.
  - name: i_apflux
    '@id': '#object_fpfs_all.i_apflux'
    datatype: double
    description: Flux in i under the Gaussian aperture that all cells share, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: i_dapflux_dg1
    '@id': '#object_fpfs_all.i_dapflux_dg1'
    datatype: double
    description: Response of i_apflux to gamma_1.
    ivoa:unit: nJy
  - name: i_dapflux_dg2
    '@id': '#object_fpfs_all.i_dapflux_dg2'
    datatype: double
    description: Response of i_apflux to gamma_2.
    ivoa:unit: nJy
  - name: i_dapflux_dpsf1
    '@id': '#object_fpfs_all.i_dapflux_dpsf1'
    datatype: double
    description: Response of i_apflux to the stars' residual e1.
    ivoa:unit: nJy
  - name: i_dapflux_dpsf2
    '@id': '#object_fpfs_all.i_dapflux_dpsf2'
    datatype: double
    description: Response of i_apflux to the stars' residual e2.
    ivoa:unit: nJy
  - name: i_apflux_err
    '@id': '#object_fpfs_all.i_apflux_err'
    datatype: double
    description: Error of i_apflux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: i_apflux_flag
    '@id': '#object_fpfs_all.i_apflux_flag'
    datatype: boolean
    description: True if i_apflux was not measured or is masked.
  - name: i_weight
    '@id': '#object_fpfs_all.i_weight'
    datatype: double
    description: Weight of i in the cell's combined image.
  - name: z_flux
    '@id': '#object_fpfs_all.z_flux'
    datatype: double
    description: Flux in z under the cell's kernel, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: z_dflux_dg1
    '@id': '#object_fpfs_all.z_dflux_dg1'
    datatype: double
    description: Response of z_flux to gamma_1.
    ivoa:unit: nJy
  - name: z_dflux_dg2
    '@id': '#object_fpfs_all.z_dflux_dg2'
    datatype: double
    description: Response of z_flux to gamma_2.
    ivoa:unit: nJy
  - name: z_dflux_dpsf1
    '@id': '#object_fpfs_all.z_dflux_dpsf1'
    datatype: double
    description: Response of z_flux to the stars' residual e1.
    ivoa:unit: nJy
  - name: z_dflux_dpsf2
    '@id': '#object_fpfs_all.z_dflux_dpsf2'
    datatype: double
    description: Response of z_flux to the stars' residual e2.
    ivoa:unit: nJy
  - name: z_flux_err
    '@id': '#object_fpfs_all.z_flux_err'
    datatype: double
    description: Error of z_flux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: z_flux_flag
    '@id': '#object_fpfs_all.z_flux_flag'
    datatype: boolean
    description: True if z_flux was not measured or is masked.
  - name: z_apflux
    '@id': '#object_fpfs_all.z_apflux'
    datatype: double
    description: Flux in z under the Gaussian aperture that all cells share, total for a point source; NaN if not measured.
    ivoa:unit: nJy
  - name: z_dapflux_dg1
    '@id': '#object_fpfs_all.z_dapflux_dg1'
    datatype: double
    description: Response of z_apflux to gamma_1.
    ivoa:unit: nJy
  - name: z_dapflux_dg2
    '@id': '#object_fpfs_all.z_dapflux_dg2'
    datatype: double
    description: Response of z_apflux to gamma_2.
    ivoa:unit: nJy
  - name: z_dapflux_dpsf1
    '@id': '#object_fpfs_all.z_dapflux_dpsf1'
    datatype: double
    description: Response of z_apflux to the stars' residual e1.
    ivoa:unit: nJy
  - name: z_dapflux_dpsf2
    '@id': '#object_fpfs_all.z_dapflux_dpsf2'
    datatype: double
    description: Response of z_apflux to the stars' residual e2.
    ivoa:unit: nJy
  - name: z_apflux_err
    '@id': '#object_fpfs_all.z_apflux_err'
    datatype: double
    description: Error of z_apflux from the sky noise and the added noise.
    ivoa:unit: nJy
  - name: z_apflux_flag
    '@id': '#object_fpfs_all.z_apflux_flag'
    datatype: boolean
    description: True if z_apflux was not measured or is masked.
  - name: z_weight
    '@id': '#object_fpfs_all.z_weight'
    datatype: double
    description: Weight of z in the cell's combined image.
  - name: psf_error_size
    '@id': '#object_fpfs_all.psf_error_size'
    datatype: float
    description: Ixx + Iyy of the source's own PSF less that of the model, as its shape feels them.
    ivoa:unit: arcsec2
  - name: psf_error_size_err
    '@id': '#object_fpfs_all.psf_error_size_err'
    datatype: float
    description: The uncertainty in psf_error_size that the sources of a patch share.
    ivoa:unit: arcsec2
  - name: psf_error_size_tract_err
    '@id': '#object_fpfs_all.psf_error_size_tract_err'
    datatype: float
    description: The uncertainty in psf_error_size that the sources of a tract share.
    ivoa:unit: arcsec2
  - name: psf_error_size_sys_err
    '@id': '#object_fpfs_all.psf_error_size_sys_err'
    datatype: float
    description: The uncertainty in psf_error_size that the sources of the whole survey share.
    ivoa:unit: arcsec2
  - name: psf_error_e1
    '@id': '#object_fpfs_all.psf_error_e1'
    datatype: float
    description: Ixx - Iyy of the source's own PSF less that of the model, as its shape feels them.
    ivoa:unit: arcsec2
  - name: psf_error_e1_err
    '@id': '#object_fpfs_all.psf_error_e1_err'
    datatype: float
    description: The uncertainty in psf_error_e1 that the sources of a patch share.
    ivoa:unit: arcsec2
  - name: psf_error_e1_tract_err
    '@id': '#object_fpfs_all.psf_error_e1_tract_err'
    datatype: float
    description: The uncertainty in psf_error_e1 that the sources of a tract share.
    ivoa:unit: arcsec2
  - name: psf_error_e1_sys_err
    '@id': '#object_fpfs_all.psf_error_e1_sys_err'
    datatype: float
    description: The uncertainty in psf_error_e1 that the sources of the whole survey share.
    ivoa:unit: arcsec2
  - name: psf_error_e2
    '@id': '#object_fpfs_all.psf_error_e2'
    datatype: float
    description: 2 Ixy of the source's own PSF less that of the model, as its shape feels them.
    ivoa:unit: arcsec2
  - name: psf_error_e2_err
    '@id': '#object_fpfs_all.psf_error_e2_err'
    datatype: float
    description: The uncertainty in psf_error_e2 that the sources of a patch share.
    ivoa:unit: arcsec2
  - name: psf_error_e2_tract_err
    '@id': '#object_fpfs_all.psf_error_e2_tract_err'
    datatype: float
    description: The uncertainty in psf_error_e2 that the sources of a tract share.
    ivoa:unit: arcsec2
  - name: psf_error_e2_sys_err
    '@id': '#object_fpfs_all.psf_error_e2_sys_err'
    datatype: float
    description: The uncertainty in psf_error_e2 that the sources of the whole survey share.
    ivoa:unit: arcsec2
  - name: psf_error_flag
    '@id': '#object_fpfs_all.psf_error_flag'
    datatype: boolean
    description: True if the stars could not support a correction, so it is zero.
- name: cell_fpfs_all
  '@id': '#cell_fpfs_all'
  description: Every inner cell, measured or not.
  primaryKey:
  - '#cell_fpfs_all.tract'
  - '#cell_fpfs_all.patch'
  - '#cell_fpfs_all.cell_x'
  - '#cell_fpfs_all.cell_y'
  columns:
  - name: tract
    '@id': '#cell_fpfs_all.tract'
    datatype: int
    description: ID of the tract.
  - name: patch
    '@id': '#cell_fpfs_all.patch'
    datatype: int
    description: ID of the patch within its tract.
  - name: cell_x
    '@id': '#cell_fpfs_all.cell_x'
    datatype: int
    description: Column of the cell in the patch's grid, counting its border cells.
  - name: cell_y
    '@id': '#cell_fpfs_all.cell_y'
    datatype: int
    description: Row of the cell in the patch's grid, counting its border cells.
  - name: x
    '@id': '#cell_fpfs_all.x'
    datatype: double
    description: Column of the cell's centre in the tract.
    ivoa:unit: pix
  - name: y
    '@id': '#cell_fpfs_all.y'
    datatype: double
    description: Row of the cell's centre in the tract.
    ivoa:unit: pix
  - name: ra
    '@id': '#cell_fpfs_all.ra'
    datatype: double
    description: ICRS right ascension of the cell's centre.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.ra;meta.main
  - name: dec
    '@id': '#cell_fpfs_all.dec'
    datatype: double
    description: ICRS declination of the cell's centre.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.dec;meta.main
  - name: is_tract_inner
    '@id': '#cell_fpfs_all.is_tract_inner'
    datatype: boolean
    description: False if the centre is known to lie outside the tract's inner region.
  - name: flags
    '@id': '#cell_fpfs_all.flags'
    datatype: int
    description: Bits of CellFlag, for the cell and its bands for shapes.
  - name: bands
    '@id': '#cell_fpfs_all.bands'
    datatype: string
    length: 32
    description: The bands combined for shapes, separated by commas.
  - name: psf_size
    '@id': '#cell_fpfs_all.psf_size'
    datatype: double
    description: sqrt((Ixx + Iyy) / 2) of the cell's PSF, from unweighted moments averaged over bands.
    ivoa:unit: arcsec
  - name: psf_e1
    '@id': '#cell_fpfs_all.psf_e1'
    datatype: double
    description: (Ixx - Iyy) / (Ixx + Iyy) of the same moments.
  - name: psf_e2
    '@id': '#cell_fpfs_all.psf_e2'
    datatype: double
    description: 2 Ixy / (Ixx + Iyy) of the same moments.
  - name: psf_weighted_size
    '@id': '#cell_fpfs_all.psf_weighted_size'
    datatype: double
    description: As psf_size, from adaptive moments of the bands' weighted mean PSF.
    ivoa:unit: arcsec
  - name: psf_weighted_e1
    '@id': '#cell_fpfs_all.psf_weighted_e1'
    datatype: double
    description: As psf_e1, from the adaptive moments.
  - name: psf_weighted_e2
    '@id': '#cell_fpfs_all.psf_weighted_e2'
    datatype: double
    description: As psf_e2, from the adaptive moments.
  - name: sigma_arcsec
    '@id': '#cell_fpfs_all.sigma_arcsec'
    datatype: double
    description: Width of the cell's Gaussian kernel; NaN if not measured.
    ivoa:unit: arcsec
  - name: sigma_0
    '@id': '#cell_fpfs_all.sigma_0'
    datatype: double
    description: Standard deviation of M00, added noise included; NaN if not measured.
    ivoa:unit: nJy / pix
  - name: sigma_q
    '@id': '#cell_fpfs_all.sigma_q'
    datatype: double
    description: Standard deviation of a peak mode, likewise.
    ivoa:unit: nJy / pix
  - name: masked_fraction
    '@id': '#cell_fpfs_all.masked_fraction'
    datatype: double
    description: Fraction of the pixels set to zero; 1 if not measured.
  - name: area
    '@id': '#cell_fpfs_all.area'
    datatype: double
    description: Area of the whole cell.
    ivoa:unit: arcmin2
  - name: usable_area
    '@id': '#cell_fpfs_all.usable_area'
    datatype: double
    description: Area whose mask value is within the limit.
    ivoa:unit: arcmin2
  - name: primary_area
    '@id': '#cell_fpfs_all.primary_area'
    datatype: double
    description: usable_area times the share of the cell in the tract's inner region.
    ivoa:unit: arcmin2
  - name: masked_area_star
    '@id': '#cell_fpfs_all.masked_area_star'
    datatype: double
    description: Area of a measured cell that is not usable, because of circles around bright stars.
    ivoa:unit: arcmin2
  - name: masked_area_ring
    '@id': '#cell_fpfs_all.masked_area_ring'
    datatype: double
    description: Area of a measured cell that is not usable, because of circles around stars whose light outruns their mask or the PSF's stamp.
    ivoa:unit: arcmin2
  - name: masked_area_spike
    '@id': '#cell_fpfs_all.masked_area_spike'
    datatype: double
    description: Area of a measured cell that is not usable, because of diffraction spikes.
    ivoa:unit: arcmin2
  - name: masked_area_trail
    '@id': '#cell_fpfs_all.masked_area_trail'
    datatype: double
    description: Area of a measured cell that is not usable, because of trails found in the image.
    ivoa:unit: arcmin2
  - name: masked_area_galaxy
    '@id': '#cell_fpfs_all.masked_area_galaxy'
    datatype: double
    description: Area of a measured cell that is not usable, because of large or very bright galaxies.
    ivoa:unit: arcmin2
  - name: masked_area_seam
    '@id': '#cell_fpfs_all.masked_area_seam'
    datatype: double
    description: Area of a measured cell that is not usable, because of cells' edges across which the PSF jumps too far to be matched.
    ivoa:unit: arcmin2
  - name: masked_area_pixels
    '@id': '#cell_fpfs_all.masked_area_pixels'
    datatype: double
    description: Area of a measured cell that is not usable, because of mask planes and bad values.
    ivoa:unit: arcmin2
  - name: n_sources
    '@id': '#cell_fpfs_all.n_sources'
    datatype: int
    description: Sources in the object table.
  - name: n_masked_sources
    '@id': '#cell_fpfs_all.n_masked_sources'
    datatype: int
    description: Sources dropped for their mask value.
  - name: n_bad_pixels
    '@id': '#cell_fpfs_all.n_bad_pixels'
    datatype: int
    description: Pixels masked for their value or variance, summed over bands.
  - name: sum_w
    '@id': '#cell_fpfs_all.sum_w'
    datatype: double
    description: Sum of wsel over the cell's sources, primary or not.
  - name: sum_we1
    '@id': '#cell_fpfs_all.sum_we1'
    datatype: double
    description: Sum of wsel * fpfs_e1.
  - name: sum_we2
    '@id': '#cell_fpfs_all.sum_we2'
    datatype: double
    description: Sum of wsel * fpfs_e2.
  - name: sum_r11
    '@id': '#cell_fpfs_all.sum_r11'
    datatype: double
    description: Response of sum_we1 to gamma_1.
  - name: sum_r12
    '@id': '#cell_fpfs_all.sum_r12'
    datatype: double
    description: Response of sum_we1 to gamma_2.
  - name: sum_r21
    '@id': '#cell_fpfs_all.sum_r21'
    datatype: double
    description: Response of sum_we2 to gamma_1.
  - name: sum_r22
    '@id': '#cell_fpfs_all.sum_r22'
    datatype: double
    description: Response of sum_we2 to gamma_2.
  - name: g_flags
    '@id': '#cell_fpfs_all.g_flags'
    datatype: int
    description: Bits of CellFlag for g.
  - name: g_weight
    '@id': '#cell_fpfs_all.g_weight'
    datatype: double
    description: Weight of g in the combined image; the weights sum to 1.
  - name: g_noise_ratio
    '@id': '#cell_fpfs_all.g_noise_ratio'
    datatype: double
    description: Variance of the noise realization, as it came, over that of the image's sky in g.
  - name: g_noise_scale
    '@id': '#cell_fpfs_all.g_noise_scale'
    datatype: double
    description: Factor that was applied to the variance of the noise of g.
  - name: g_psf_fwhm
    '@id': '#cell_fpfs_all.g_psf_fwhm'
    datatype: double
    description: FWHM of the PSF in g.
    ivoa:unit: arcsec
  - name: g_psf_edge
    '@id': '#cell_fpfs_all.g_psf_edge'
    datatype: double
    description: Radius from which the PSF of g was continued; NaN if it was not.
    ivoa:unit: arcsec
  - name: g_psf_wing_slope
    '@id': '#cell_fpfs_all.g_psf_wing_slope'
    datatype: double
    description: Power of radius by which the added light falls, at twice that radius.
  - name: g_psf_wing_flux
    '@id': '#cell_fpfs_all.g_psf_wing_flux'
    datatype: double
    description: Share of the flux that the model of g lacked.
  - name: g_matched_seams
    '@id': '#cell_fpfs_all.g_matched_seams'
    datatype: int
    description: How many of the eight neighbours' pixels in g were brought to this cell's PSF.
  - name: g_psf_wing_stars
    '@id': '#cell_fpfs_all.g_psf_wing_stars'
    datatype: int
    description: Stars that judged whether the light of g goes on.
  - name: g_psf_shift_x
    '@id': '#cell_fpfs_all.g_psf_shift_x'
    datatype: double
    description: How far the PSF of g was moved along x.
    ivoa:unit: pix
  - name: g_psf_shift_y
    '@id': '#cell_fpfs_all.g_psf_shift_y'
    datatype: double
    description: How far the PSF of g was moved along y.
    ivoa:unit: pix
  - name: r_flags
    '@id': '#cell_fpfs_all.r_flags'
    datatype: int
    description: Bits of CellFlag for r.
  - name: r_weight
    '@id': '#cell_fpfs_all.r_weight'
    datatype: double
    description: Weight of r in the combined image; the weights sum to 1.
  - name: r_noise_ratio
    '@id': '#cell_fpfs_all.r_noise_ratio'
    datatype: double
    description: Variance of the noise realization, as it came, over that of the image's sky in r.
  - name: r_noise_scale
    '@id': '#cell_fpfs_all.r_noise_scale'
    datatype: double
    description: Factor that was applied to the variance of the noise of r.
  - name: r_psf_fwhm
    '@id': '#cell_fpfs_all.r_psf_fwhm'
    datatype: double
    description: FWHM of the PSF in r.
    ivoa:unit: arcsec
  - name: r_psf_edge
    '@id': '#cell_fpfs_all.r_psf_edge'
    datatype: double
    description: Radius from which the PSF of r was continued; NaN if it was not.
    ivoa:unit: arcsec
  - name: r_psf_wing_slope
    '@id': '#cell_fpfs_all.r_psf_wing_slope'
    datatype: double
    description: Power of radius by which the added light falls, at twice that radius.
  - name: r_psf_wing_flux
    '@id': '#cell_fpfs_all.r_psf_wing_flux'
    datatype: double
    description: Share of the flux that the model of r lacked.
  - name: r_matched_seams
    '@id': '#cell_fpfs_all.r_matched_seams'
    datatype: int
    description: How many of the eight neighbours' pixels in r were brought to this cell's PSF.
  - name: r_psf_wing_stars
    '@id': '#cell_fpfs_all.r_psf_wing_stars'
    datatype: int
    description: Stars that judged whether the light of r goes on.
  - name: r_psf_shift_x
    '@id': '#cell_fpfs_all.r_psf_shift_x'
    datatype: double
    description: How far the PSF of r was moved along x.
    ivoa:unit: pix
  - name: r_psf_shift_y
    '@id': '#cell_fpfs_all.r_psf_shift_y'
    datatype: double
    description: How far the PSF of r was moved along y.
    ivoa:unit: pix
  - name: i_flags
    '@id': '#cell_fpfs_all.i_flags'
    datatype: int
    description: Bits of CellFlag for i.
  - name: i_weight
    '@id': '#cell_fpfs_all.i_weight'
    datatype: double
    description: Weight of i in the combined image; the weights sum to 1.
  - name: i_noise_ratio
    '@id': '#cell_fpfs_all.i_noise_ratio'
    datatype: double
    description: Variance of the noise realization, as it came, over that of the image's sky in i.
  - name: i_noise_scale
    '@id': '#cell_fpfs_all.i_noise_scale'
    datatype: double
    description: Factor that was applied to the variance of the noise of i.
  - name: i_psf_fwhm
    '@id': '#cell_fpfs_all.i_psf_fwhm'
    datatype: double
    description: FWHM of the PSF in i.
    ivoa:unit: arcsec
  - name: i_psf_edge
    '@id': '#cell_fpfs_all.i_psf_edge'
    datatype: double
    description: Radius from which the PSF of i was continued; NaN if it was not.
    ivoa:unit: arcsec
  - name: i_psf_wing_slope
    '@id': '#cell_fpfs_all.i_psf_wing_slope'
    datatype: double
    description: Power of radius by which the added light falls, at twice that radius.
  - name: i_psf_wing_flux
    '@id': '#cell_fpfs_all.i_psf_wing_flux'
    datatype: double
    description: Share of the flux that the model of i lacked.
  - name: i_matched_seams
    '@id': '#cell_fpfs_all.i_matched_seams'
    datatype: int
    description: How many of the eight neighbours' pixels in i were brought to this cell's PSF.
  - name: i_psf_wing_stars
    '@id': '#cell_fpfs_all.i_psf_wing_stars'
    datatype: int
    description: Stars that judged whether the light of i goes on.
  - name: i_psf_shift_x
    '@id': '#cell_fpfs_all.i_psf_shift_x'
    datatype: double
    description: How far the PSF of i was moved along x.
    ivoa:unit: pix
  - name: i_psf_shift_y
    '@id': '#cell_fpfs_all.i_psf_shift_y'
    datatype: double
    description: How far the PSF of i was moved along y.
    ivoa:unit: pix
  - name: z_flags
    '@id': '#cell_fpfs_all.z_flags'
    datatype: int
    description: Bits of CellFlag for z.
  - name: z_weight
    '@id': '#cell_fpfs_all.z_weight'
    datatype: double
    description: Weight of z in the combined image; the weights sum to 1.
  - name: z_noise_ratio
    '@id': '#cell_fpfs_all.z_noise_ratio'
    datatype: double
    description: Variance of the noise realization, as it came, over that of the image's sky in z.
  - name: z_noise_scale
    '@id': '#cell_fpfs_all.z_noise_scale'
    datatype: double
    description: Factor that was applied to the variance of the noise of z.
  - name: z_psf_fwhm
    '@id': '#cell_fpfs_all.z_psf_fwhm'
    datatype: double
    description: FWHM of the PSF in z.
    ivoa:unit: arcsec
  - name: z_psf_edge
    '@id': '#cell_fpfs_all.z_psf_edge'
    datatype: double
    description: Radius from which the PSF of z was continued; NaN if it was not.
    ivoa:unit: arcsec
  - name: z_psf_wing_slope
    '@id': '#cell_fpfs_all.z_psf_wing_slope'
    datatype: double
    description: Power of radius by which the added light falls, at twice that radius.
  - name: z_psf_wing_flux
    '@id': '#cell_fpfs_all.z_psf_wing_flux'
    datatype: double
    description: Share of the flux that the model of z lacked.
  - name: z_matched_seams
    '@id': '#cell_fpfs_all.z_matched_seams'
    datatype: int
    description: How many of the eight neighbours' pixels in z were brought to this cell's PSF.
  - name: z_psf_wing_stars
    '@id': '#cell_fpfs_all.z_psf_wing_stars'
    datatype: int
    description: Stars that judged whether the light of z goes on.
  - name: z_psf_shift_x
    '@id': '#cell_fpfs_all.z_psf_shift_x'
    datatype: double
    description: How far the PSF of z was moved along x.
    ivoa:unit: pix
  - name: z_psf_shift_y
    '@id': '#cell_fpfs_all.z_psf_shift_y'
    datatype: double
    description: How far the PSF of z was moved along y.
    ivoa:unit: pix
- name: psf_star_fpfs_all
  '@id': '#psf_star_fpfs_all'
  description: Stars that test the PSF model.
  columns:
  - name: tract
    '@id': '#psf_star_fpfs_all.tract'
    datatype: int
    description: ID of the tract.
  - name: patch
    '@id': '#psf_star_fpfs_all.patch'
    datatype: int
    description: ID of the patch within its tract.
  - name: cell_x
    '@id': '#psf_star_fpfs_all.cell_x'
    datatype: int
    description: Column of the cell in the patch's grid, counting its border cells.
  - name: cell_y
    '@id': '#psf_star_fpfs_all.cell_y'
    datatype: int
    description: Row of the cell in the patch's grid, counting its border cells.
  - name: x
    '@id': '#psf_star_fpfs_all.x'
    datatype: double
    description: Column of the star's maximum in the tract.
    ivoa:unit: pix
  - name: y
    '@id': '#psf_star_fpfs_all.y'
    datatype: double
    description: Row of the star's maximum in the tract.
    ivoa:unit: pix
  - name: ra
    '@id': '#psf_star_fpfs_all.ra'
    datatype: double
    description: ICRS right ascension of the star's maximum.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.ra;meta.main
  - name: dec
    '@id': '#psf_star_fpfs_all.dec'
    datatype: double
    description: ICRS declination of the star's maximum.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.dec;meta.main
  - name: is_primary
    '@id': '#psf_star_fpfs_all.is_primary'
    datatype: boolean
    description: Select this to count each star once.
  - name: sky_angle
    '@id': '#psf_star_fpfs_all.sky_angle'
    datatype: double
    description: Angle of the +x axis on the sky, from west towards north.
    ivoa:unit: deg
  - name: sky_parity
    '@id': '#psf_star_fpfs_all.sky_parity'
    datatype: byte
    description: +1 if +y is north when +x is west; -1 if the image is mirrored.
  - name: from_catalog
    '@id': '#psf_star_fpfs_all.from_catalog'
    datatype: boolean
    description: True if the star came from the catalog, False if from the image's stellar locus.
  - name: pm_x
    '@id': '#psf_star_fpfs_all.pm_x'
    datatype: double
    description: The reference catalog's proper motion along x; NaN if unknown.
    ivoa:unit: mas / yr
  - name: pm_y
    '@id': '#psf_star_fpfs_all.pm_y'
    datatype: double
    description: The reference catalog's proper motion along y; NaN if unknown.
    ivoa:unit: mas / yr
  - name: sigma_arcsec
    '@id': '#psf_star_fpfs_all.sigma_arcsec'
    datatype: double
    description: Width of the Gaussian kernel in the star's cell.
    ivoa:unit: arcsec
  - name: snr
    '@id': '#psf_star_fpfs_all.snr'
    datatype: double
    description: M00 of the combined bands over its error from the sky noise.
  - name: flux
    '@id': '#psf_star_fpfs_all.flux'
    datatype: double
    description: Flux of a point source with that M00.
    ivoa:unit: nJy
  - name: residual_size
    '@id': '#psf_star_fpfs_all.residual_size'
    datatype: double
    description: Residual size (M00 + M20) / M00, positive if the star is wider than the model, in the combined bands.
  - name: residual_size_err
    '@id': '#psf_star_fpfs_all.residual_size_err'
    datatype: double
    description: Error of residual_size from the noise.
  - name: residual_e1
    '@id': '#psf_star_fpfs_all.residual_e1'
    datatype: double
    description: Residual ellipticity sqrt(2) M22c / M00, positive if the star is longer along x than the model, in the combined bands.
  - name: residual_e1_err
    '@id': '#psf_star_fpfs_all.residual_e1_err'
    datatype: double
    description: Error of residual_e1 from the noise.
  - name: residual_e2
    '@id': '#psf_star_fpfs_all.residual_e2'
    datatype: double
    description: Residual ellipticity sqrt(2) M22s / M00, positive if it is longer along the line y = x, in the combined bands.
  - name: residual_e2_err
    '@id': '#psf_star_fpfs_all.residual_e2_err'
    datatype: double
    description: Error of residual_e2 from the noise.
  - name: residual_fourth_size
    '@id': '#psf_star_fpfs_all.residual_fourth_size'
    datatype: double
    description: Radial fourth-order residual (M00 + 2 M20 + M40) / M00, in the combined bands.
  - name: residual_fourth_size_err
    '@id': '#psf_star_fpfs_all.residual_fourth_size_err'
    datatype: double
    description: Error of residual_fourth_size from the noise.
  - name: residual_fourth_e1
    '@id': '#psf_star_fpfs_all.residual_fourth_e1'
    datatype: double
    description: Spin-2 fourth-order residual (M42c + sqrt(3) M22c) / M00, in the combined bands.
  - name: residual_fourth_e1_err
    '@id': '#psf_star_fpfs_all.residual_fourth_e1_err'
    datatype: double
    description: Error of residual_fourth_e1 from the noise.
  - name: residual_fourth_e2
    '@id': '#psf_star_fpfs_all.residual_fourth_e2'
    datatype: double
    description: Spin-2 fourth-order residual (M42s + sqrt(3) M22s) / M00, in the combined bands.
  - name: residual_fourth_e2_err
    '@id': '#psf_star_fpfs_all.residual_fourth_e2_err'
    datatype: double
    description: Error of residual_fourth_e2 from the noise.
  - name: psf_weighted_size
    '@id': '#psf_star_fpfs_all.psf_weighted_size'
    datatype: double
    description: Adaptive size of the PSF model in the combined bands.
    ivoa:unit: arcsec
  - name: psf_weighted_e1
    '@id': '#psf_star_fpfs_all.psf_weighted_e1'
    datatype: double
    description: Adaptive distortion e1 of that model.
  - name: psf_weighted_e2
    '@id': '#psf_star_fpfs_all.psf_weighted_e2'
    datatype: double
    description: Adaptive distortion e2 of that model.
  - name: g_weight
    '@id': '#psf_star_fpfs_all.g_weight'
    datatype: double
    description: Weight of g in the combined image; the weights sum to 1.
  - name: g_flux
    '@id': '#psf_star_fpfs_all.g_flux'
    datatype: double
    description: Flux in g; NaN, as are its residuals, if not measured.
    ivoa:unit: nJy
  - name: g_flux_err
    '@id': '#psf_star_fpfs_all.g_flux_err'
    datatype: double
    description: Error of g_flux from the noise.
    ivoa:unit: nJy
  - name: g_residual_size
    '@id': '#psf_star_fpfs_all.g_residual_size'
    datatype: double
    description: Residual size (M00 + M20) / M00, positive if the star is wider than the model, in g.
  - name: g_residual_size_err
    '@id': '#psf_star_fpfs_all.g_residual_size_err'
    datatype: double
    description: Error of g_residual_size from the noise.
  - name: g_residual_e1
    '@id': '#psf_star_fpfs_all.g_residual_e1'
    datatype: double
    description: Residual ellipticity sqrt(2) M22c / M00, positive if the star is longer along x than the model, in g.
  - name: g_residual_e1_err
    '@id': '#psf_star_fpfs_all.g_residual_e1_err'
    datatype: double
    description: Error of g_residual_e1 from the noise.
  - name: g_residual_e2
    '@id': '#psf_star_fpfs_all.g_residual_e2'
    datatype: double
    description: Residual ellipticity sqrt(2) M22s / M00, positive if it is longer along the line y = x, in g.
  - name: g_residual_e2_err
    '@id': '#psf_star_fpfs_all.g_residual_e2_err'
    datatype: double
    description: Error of g_residual_e2 from the noise.
  - name: g_residual_fourth_size
    '@id': '#psf_star_fpfs_all.g_residual_fourth_size'
    datatype: double
    description: Radial fourth-order residual (M00 + 2 M20 + M40) / M00, in g.
  - name: g_residual_fourth_size_err
    '@id': '#psf_star_fpfs_all.g_residual_fourth_size_err'
    datatype: double
    description: Error of g_residual_fourth_size from the noise.
  - name: g_residual_fourth_e1
    '@id': '#psf_star_fpfs_all.g_residual_fourth_e1'
    datatype: double
    description: Spin-2 fourth-order residual (M42c + sqrt(3) M22c) / M00, in g.
  - name: g_residual_fourth_e1_err
    '@id': '#psf_star_fpfs_all.g_residual_fourth_e1_err'
    datatype: double
    description: Error of g_residual_fourth_e1 from the noise.
  - name: g_residual_fourth_e2
    '@id': '#psf_star_fpfs_all.g_residual_fourth_e2'
    datatype: double
    description: Spin-2 fourth-order residual (M42s + sqrt(3) M22s) / M00, in g.
  - name: g_residual_fourth_e2_err
    '@id': '#psf_star_fpfs_all.g_residual_fourth_e2_err'
    datatype: double
    description: Error of g_residual_fourth_e2 from the noise.
  - name: g_psf_weighted_size
    '@id': '#psf_star_fpfs_all.g_psf_weighted_size'
    datatype: double
    description: Adaptive size of the PSF model in g.
    ivoa:unit: arcsec
  - name: g_psf_weighted_e1
    '@id': '#psf_star_fpfs_all.g_psf_weighted_e1'
    datatype: double
    description: Adaptive distortion e1 of that model.
  - name: g_psf_weighted_e2
    '@id': '#psf_star_fpfs_all.g_psf_weighted_e2'
    datatype: double
    description: Adaptive distortion e2 of that model.
  - name: r_weight
    '@id': '#psf_star_fpfs_all.r_weight'
    datatype: double
    description: Weight of r in the combined image; the weights sum to 1.
  - name: r_flux
    '@id': '#psf_star_fpfs_all.r_flux'
    datatype: double
    description: Flux in r; NaN, as are its residuals, if not measured.
    ivoa:unit: nJy
  - name: r_flux_err
    '@id': '#psf_star_fpfs_all.r_flux_err'
    datatype: double
    description: Error of r_flux from the noise.
    ivoa:unit: nJy
  - name: r_residual_size
    '@id': '#psf_star_fpfs_all.r_residual_size'
    datatype: double
    description: Residual size (M00 + M20) / M00, positive if the star is wider than the model, in r.
  - name: r_residual_size_err
    '@id': '#psf_star_fpfs_all.r_residual_size_err'
    datatype: double
    description: Error of r_residual_size from the noise.
  - name: r_residual_e1
    '@id': '#psf_star_fpfs_all.r_residual_e1'
    datatype: double
    description: Residual ellipticity sqrt(2) M22c / M00, positive if the star is longer along x than the model, in r.
  - name: r_residual_e1_err
    '@id': '#psf_star_fpfs_all.r_residual_e1_err'
    datatype: double
    description: Error of r_residual_e1 from the noise.
  - name: r_residual_e2
    '@id': '#psf_star_fpfs_all.r_residual_e2'
    datatype: double
    description: Residual ellipticity sqrt(2) M22s / M00, positive if it is longer along the line y = x, in r.
  - name: r_residual_e2_err
    '@id': '#psf_star_fpfs_all.r_residual_e2_err'
    datatype: double
    description: Error of r_residual_e2 from the noise.
  - name: r_residual_fourth_size
    '@id': '#psf_star_fpfs_all.r_residual_fourth_size'
    datatype: double
    description: Radial fourth-order residual (M00 + 2 M20 + M40) / M00, in r.
  - name: r_residual_fourth_size_err
    '@id': '#psf_star_fpfs_all.r_residual_fourth_size_err'
    datatype: double
    description: Error of r_residual_fourth_size from the noise.
  - name: r_residual_fourth_e1
    '@id': '#psf_star_fpfs_all.r_residual_fourth_e1'
    datatype: double
    description: Spin-2 fourth-order residual (M42c + sqrt(3) M22c) / M00, in r.
  - name: r_residual_fourth_e1_err
    '@id': '#psf_star_fpfs_all.r_residual_fourth_e1_err'
    datatype: double
    description: Error of r_residual_fourth_e1 from the noise.
  - name: r_residual_fourth_e2
    '@id': '#psf_star_fpfs_all.r_residual_fourth_e2'
    datatype: double
    description: Spin-2 fourth-order residual (M42s + sqrt(3) M22s) / M00, in r.
  - name: r_residual_fourth_e2_err
    '@id': '#psf_star_fpfs_all.r_residual_fourth_e2_err'
    datatype: double
    description: Error of r_residual_fourth_e2 from the noise.
  - name: r_psf_weighted_size
    '@id': '#psf_star_fpfs_all.r_psf_weighted_size'
    datatype: double
    description: Adaptive size of the PSF model in r.
    ivoa:unit: arcsec
  - name: r_psf_weighted_e1
    '@id': '#psf_star_fpfs_all.r_psf_weighted_e1'
    datatype: double
    description: Adaptive distortion e1 of that model.
  - name: r_psf_weighted_e2
    '@id': '#psf_star_fpfs_all.r_psf_weighted_e2'
    datatype: double
    description: Adaptive distortion e2 of that model.
  - name: i_weight
    '@id': '#psf_star_fpfs_all.i_weight'
    datatype: double
    description: Weight of i in the combined image; the weights sum to 1.
  - name: i_flux
    '@id': '#psf_star_fpfs_all.i_flux'
    datatype: double
    description: Flux in i; NaN, as are its residuals, if not measured.
    ivoa:unit: nJy
  - name: i_flux_err
    '@id': '#psf_star_fpfs_all.i_flux_err'
    datatype: double
    description: Error of i_flux from the noise.
    ivoa:unit: nJy
  - name: i_residual_size
    '@id': '#psf_star_fpfs_all.i_residual_size'
    datatype: double
    description: Residual size (M00 + M20) / M00, positive if the star is wider than the model, in i.
  - name: i_residual_size_err
    '@id': '#psf_star_fpfs_all.i_residual_size_err'
    datatype: double
    description: Error of i_residual_size from the noise.
  - name: i_residual_e1
    '@id': '#psf_star_fpfs_all.i_residual_e1'
    datatype: double
    description: Residual ellipticity sqrt(2) M22c / M00, positive if the star is longer along x than the model, in i.
  - name: i_residual_e1_err
    '@id': '#psf_star_fpfs_all.i_residual_e1_err'
    datatype: double
    description: Error of i_residual_e1 from the noise.
  - name: i_residual_e2
    '@id': '#psf_star_fpfs_all.i_residual_e2'
    datatype: double
    description: Residual ellipticity sqrt(2) M22s / M00, positive if it is longer along the line y = x, in i.
  - name: i_residual_e2_err
    '@id': '#psf_star_fpfs_all.i_residual_e2_err'
    datatype: double
    description: Error of i_residual_e2 from the noise.
  - name: i_residual_fourth_size
    '@id': '#psf_star_fpfs_all.i_residual_fourth_size'
    datatype: double
    description: Radial fourth-order residual (M00 + 2 M20 + M40) / M00, in i.
  - name: i_residual_fourth_size_err
    '@id': '#psf_star_fpfs_all.i_residual_fourth_size_err'
    datatype: double
    description: Error of i_residual_fourth_size from the noise.
  - name: i_residual_fourth_e1
    '@id': '#psf_star_fpfs_all.i_residual_fourth_e1'
    datatype: double
    description: Spin-2 fourth-order residual (M42c + sqrt(3) M22c) / M00, in i.
  - name: i_residual_fourth_e1_err
    '@id': '#psf_star_fpfs_all.i_residual_fourth_e1_err'
    datatype: double
    description: Error of i_residual_fourth_e1 from the noise.
  - name: i_residual_fourth_e2
    '@id': '#psf_star_fpfs_all.i_residual_fourth_e2'
    datatype: double
    description: Spin-2 fourth-order residual (M42s + sqrt(3) M22s) / M00, in i.
  - name: i_residual_fourth_e2_err
    '@id': '#psf_star_fpfs_all.i_residual_fourth_e2_err'
    datatype: double
    description: Error of i_residual_fourth_e2 from the noise.
  - name: i_psf_weighted_size
    '@id': '#psf_star_fpfs_all.i_psf_weighted_size'
    datatype: double
    description: Adaptive size of the PSF model in i.
    ivoa:unit: arcsec
  - name: i_psf_weighted_e1
    '@id': '#psf_star_fpfs_all.i_psf_weighted_e1'
    datatype: double
    description: Adaptive distortion e1 of that model.
  - name: i_psf_weighted_e2
    '@id': '#psf_star_fpfs_all.i_psf_weighted_e2'
    datatype: double
    description: Adaptive distortion e2 of that model.
  - name: z_weight
    '@id': '#psf_star_fpfs_all.z_weight'
    datatype: double
    description: Weight of z in the combined image; the weights sum to 1.
  - name: z_flux
    '@id': '#psf_star_fpfs_all.z_flux'
    datatype: double
    description: Flux in z; NaN, as are its residuals, if not measured.
    ivoa:unit: nJy
  - name: z_flux_err
    '@id': '#psf_star_fpfs_all.z_flux_err'
    datatype: double
    description: Error of z_flux from the noise.
    ivoa:unit: nJy
  - name: z_residual_size
    '@id': '#psf_star_fpfs_all.z_residual_size'
    datatype: double
    description: Residual size (M00 + M20) / M00, positive if the star is wider than the model, in z.
  - name: z_residual_size_err
    '@id': '#psf_star_fpfs_all.z_residual_size_err'
    datatype: double
    description: Error of z_residual_size from the noise.
  - name: z_residual_e1
    '@id': '#psf_star_fpfs_all.z_residual_e1'
    datatype: double
    description: Residual ellipticity sqrt(2) M22c / M00, positive if the star is longer along x than the model, in z.
  - name: z_residual_e1_err
    '@id': '#psf_star_fpfs_all.z_residual_e1_err'
    datatype: double
    description: Error of z_residual_e1 from the noise.
  - name: z_residual_e2
    '@id': '#psf_star_fpfs_all.z_residual_e2'
    datatype: double
    description: Residual ellipticity sqrt(2) M22s / M00, positive if it is longer along the line y = x, in z.
  - name: z_residual_e2_err
    '@id': '#psf_star_fpfs_all.z_residual_e2_err'
    datatype: double
    description: Error of z_residual_e2 from the noise.
  - name: z_residual_fourth_size
    '@id': '#psf_star_fpfs_all.z_residual_fourth_size'
    datatype: double
    description: Radial fourth-order residual (M00 + 2 M20 + M40) / M00, in z.
  - name: z_residual_fourth_size_err
    '@id': '#psf_star_fpfs_all.z_residual_fourth_size_err'
    datatype: double
    description: Error of z_residual_fourth_size from the noise.
  - name: z_residual_fourth_e1
    '@id': '#psf_star_fpfs_all.z_residual_fourth_e1'
    datatype: double
    description: Spin-2 fourth-order residual (M42c + sqrt(3) M22c) / M00, in z.
  - name: z_residual_fourth_e1_err
    '@id': '#psf_star_fpfs_all.z_residual_fourth_e1_err'
    datatype: double
    description: Error of z_residual_fourth_e1 from the noise.
  - name: z_residual_fourth_e2
    '@id': '#psf_star_fpfs_all.z_residual_fourth_e2'
    datatype: double
    description: Spin-2 fourth-order residual (M42s + sqrt(3) M22s) / M00, in z.
  - name: z_residual_fourth_e2_err
    '@id': '#psf_star_fpfs_all.z_residual_fourth_e2_err'
    datatype: double
    description: Error of z_residual_fourth_e2 from the noise.
  - name: z_psf_weighted_size
    '@id': '#psf_star_fpfs_all.z_psf_weighted_size'
    datatype: double
    description: Adaptive size of the PSF model in z.
    ivoa:unit: arcsec
  - name: z_psf_weighted_e1
    '@id': '#psf_star_fpfs_all.z_psf_weighted_e1'
    datatype: double
    description: Adaptive distortion e1 of that model.
  - name: z_psf_weighted_e2
    '@id': '#psf_star_fpfs_all.z_psf_weighted_e2'
    datatype: double
    description: Adaptive distortion e2 of that model.
- name: footprint_fpfs_all
  '@id': '#footprint_fpfs_all'
  description: The usable area of each cell.
  primaryKey:
  - '#footprint_fpfs_all.tract'
  - '#footprint_fpfs_all.patch'
  - '#footprint_fpfs_all.cell_x'
  - '#footprint_fpfs_all.cell_y'
  columns:
  - name: tract
    '@id': '#footprint_fpfs_all.tract'
    datatype: int
    description: ID of the tract.
  - name: patch
    '@id': '#footprint_fpfs_all.patch'
    datatype: int
    description: ID of the patch within its tract.
  - name: cell_x
    '@id': '#footprint_fpfs_all.cell_x'
    datatype: int
    description: Column of the cell in the patch's grid, counting its border cells.
  - name: cell_y
    '@id': '#footprint_fpfs_all.cell_y'
    datatype: int
    description: Row of the cell in the patch's grid, counting its border cells.
  - name: ra_00
    '@id': '#footprint_fpfs_all.ra_00'
    datatype: double
    description: ICRS right ascension of the cell's corner of least x and least y.
    ivoa:unit: deg
  - name: dec_00
    '@id': '#footprint_fpfs_all.dec_00'
    datatype: double
    description: ICRS declination of the cell's corner of least x and least y.
    ivoa:unit: deg
  - name: ra_10
    '@id': '#footprint_fpfs_all.ra_10'
    datatype: double
    description: ICRS right ascension of the cell's corner of greatest x and least y.
    ivoa:unit: deg
  - name: dec_10
    '@id': '#footprint_fpfs_all.dec_10'
    datatype: double
    description: ICRS declination of the cell's corner of greatest x and least y.
    ivoa:unit: deg
  - name: ra_01
    '@id': '#footprint_fpfs_all.ra_01'
    datatype: double
    description: ICRS right ascension of the cell's corner of least x and greatest y.
    ivoa:unit: deg
  - name: dec_01
    '@id': '#footprint_fpfs_all.dec_01'
    datatype: double
    description: ICRS declination of the cell's corner of least x and greatest y.
    ivoa:unit: deg
  - name: side
    '@id': '#footprint_fpfs_all.side'
    datatype: int
    description: The cell is cut into side x side squares, of about an arcsecond.
  - name: usable
    '@id': '#footprint_fpfs_all.usable'
    datatype: binary
    length: 65535
    description: 'A bit for each square, set if a source at its centre would be kept: numpy.packbits of the array indexed by (y, x).'
  - name: primary
    '@id': '#footprint_fpfs_all.primary'
    datatype: binary
    length: 65535
    description: The same bits, cleared outside the tract's inner region.
- name: mask_fpfs_patch
  '@id': '#mask_fpfs_patch'
  description: Every mask, with its kind.
  columns:
  - name: tract
    '@id': '#mask_fpfs_patch.tract'
    datatype: int
    description: ID of the tract.
  - name: patch
    '@id': '#mask_fpfs_patch.patch'
    datatype: int
    description: ID of the patch within its tract.
  - name: kind
    '@id': '#mask_fpfs_patch.kind'
    datatype: string
    length: 32
    description: One of star, ring, spike, trail, galaxy, seam.
  - name: x
    '@id': '#mask_fpfs_patch.x'
    datatype: double
    description: Column of the segment's middle in the tract.
    ivoa:unit: pix
  - name: y
    '@id': '#mask_fpfs_patch.y'
    datatype: double
    description: Row of the segment's middle in the tract.
    ivoa:unit: pix
  - name: ra
    '@id': '#mask_fpfs_patch.ra'
    datatype: double
    description: ICRS right ascension of the segment's middle.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.ra;meta.main
  - name: dec
    '@id': '#mask_fpfs_patch.dec'
    datatype: double
    description: ICRS declination of the segment's middle.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.dec;meta.main
  - name: radius
    '@id': '#mask_fpfs_patch.radius'
    datatype: double
    description: Greatest distance from the segment.
    ivoa:unit: arcsec
  - name: length
    '@id': '#mask_fpfs_patch.length'
    datatype: double
    description: Length of the segment; 0 for a circle.
    ivoa:unit: arcsec
  - name: angle
    '@id': '#mask_fpfs_patch.angle'
    datatype: double
    description: Direction of the segment, from +x towards +y.
    ivoa:unit: deg
- name: star_mask_fpfs_patch
  '@id': '#star_mask_fpfs_patch'
  description: The masked stars.
  columns:
  - name: tract
    '@id': '#star_mask_fpfs_patch.tract'
    datatype: int
    description: ID of the tract.
  - name: patch
    '@id': '#star_mask_fpfs_patch.patch'
    datatype: int
    description: ID of the patch within its tract.
  - name: x
    '@id': '#star_mask_fpfs_patch.x'
    datatype: double
    description: Column of the star in the tract.
    ivoa:unit: pix
  - name: y
    '@id': '#star_mask_fpfs_patch.y'
    datatype: double
    description: Row of the star in the tract.
    ivoa:unit: pix
  - name: ra
    '@id': '#star_mask_fpfs_patch.ra'
    datatype: double
    description: ICRS right ascension of the star.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.ra;meta.main
  - name: dec
    '@id': '#star_mask_fpfs_patch.dec'
    datatype: double
    description: ICRS declination of the star.
    ivoa:unit: deg
    ivoa:ucd: pos.eq.dec;meta.main
  - name: radius
    '@id': '#star_mask_fpfs_patch.radius'
    datatype: double
    description: Radius of the masked circle.
    ivoa:unit: arcsec
  - name: mag
    '@id': '#star_mask_fpfs_patch.mag'
    datatype: double
    description: AB magnitude; NaN for a saturated star found in the image.
    ivoa:unit: mag
  - name: from_catalog
    '@id': '#star_mask_fpfs_patch.from_catalog'
    datatype: boolean
    description: True if the star came from the catalog, False if from the image.
