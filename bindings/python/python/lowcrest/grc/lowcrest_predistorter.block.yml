id: lowcrest_predistorter
label: lowcrest Predistorter
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.predistorter(${amplifier}, upsample=${upsample}, rate=${rate} or None, bypass=${bypass}, length_tag=${length_tag})
  callbacks:
  - set_amplifier(${amplifier})
  - set_bypass(${bypass})

parameters:
- id: amplifier
  label: Amplifier
  dtype: file_open
  default: amp.json
- id: upsample
  label: Upsample
  dtype: int
  default: '1'
- id: rate
  label: Sample rate
  dtype: real
  default: '0'
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

documentation: |-
  Undoes an amplifier's distortion beforehand.

  The amplifier is a file from `lowcrest fit`, or a curve such as smoothness=2,saturation-dbfs=-6.
  Given the input's sample rate, it refuses a file that was fitted at another.
  `lowcrest drive` tells the PAPR and the true peak that the input should have.

file_format: 1
