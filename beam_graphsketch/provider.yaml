# Offers the transforms to Beam YAML. docs/runners.md shows how to include it.
- type: python
  config: {}
  transforms:
    ReadEdges: beam_graphsketch.yaml.ReadEdges
    AtEventTime: beam_graphsketch.yaml.AtEventTime
    ConnectedComponents: beam_graphsketch.yaml.ConnectedComponents
    RunningComponents: beam_graphsketch.yaml.RunningComponents
    SpanningForest: beam_graphsketch.yaml.SpanningForest
    Bipartition: beam_graphsketch.yaml.Bipartition
    Bridges: beam_graphsketch.yaml.Bridges
    ConnectivityCertificate: beam_graphsketch.yaml.ConnectivityCertificate
    KConnectedComponents: beam_graphsketch.yaml.KConnectedComponents
    MinCut: beam_graphsketch.yaml.MinCut
    CutSparsifier: beam_graphsketch.yaml.CutSparsifier
    ReadSketch: beam_graphsketch.yaml.ReadSketch
    WriteSketch: beam_graphsketch.yaml.WriteSketch
    WriteTable: beam_graphsketch.yaml.WriteTable
