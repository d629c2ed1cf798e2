id: lowcrest_rrc
label: lowcrest RRC Upsampler
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.rrc(${factor}, ${roll_off}, length_tag=${length_tag})

parameters:
- id: factor
  label: Factor
  dtype: int
  default: '4'
- id: roll_off
  label: Roll-off
  dtype: real
  default: '0.12'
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
  Raises the rate through a root-raised-cosine filter, and keeps the mean power.

  Each burst gets the filter's tail, and its length tag the new length.

file_format: 1
