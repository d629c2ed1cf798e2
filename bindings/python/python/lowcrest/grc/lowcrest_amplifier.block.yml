id: lowcrest_amplifier
label: lowcrest Amplifier
category: '[lowcrest]'

templates:
  imports: import lowcrest.gnuradio
  make: |-
    lowcrest.gnuradio.amplifier(${amplifier}, length_tag=${length_tag})
  callbacks:
  - set_amplifier(${amplifier})

parameters:
- id: amplifier
  label: Amplifier
  dtype: string
  default: smoothness=3,saturation-dbfs=0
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
  A model of a power amplifier.

  Give a curve such as smoothness=2,saturation-dbfs=-6, or a file from `lowcrest fit`.

file_format: 1
