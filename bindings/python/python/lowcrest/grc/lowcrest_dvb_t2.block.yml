id: lowcrest_dvb_t2
label: lowcrest DVB-T2
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.dvb_t2(${papr} or None, bypass=${bypass})
  callbacks:
  - set_papr(${papr} or None)
  - set_bypass(${bypass})

parameters:
- id: papr
  label: PAPR (dB)
  dtype: real
  default: '0'
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

documentation: |-
  Fills the reserved tones of a DVB-T2 signal, with no error on its data. It finds the mode by itself.

  Put it after the P1 Symbol Insertion. Choose Tone Reservation in the modulator's blocks, and leave out GNU Radio's own
  Tone Reservation PAPR block. A PAPR other than zero also cancels what the tones leave.

file_format: 1
