# Generated from beam_graphsketch/registry by `make generate`. Do not edit.
# Offers the transforms to Beam YAML. docs/runners.md shows how to include it.
- type: python
  config: {}
  transforms:
    ReadEdges: beam_graphsketch.yaml.ReadEdges
    ReadSketch: beam_graphsketch.yaml.ReadSketch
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
    SpectralSparsifier: beam_graphsketch.yaml.SpectralSparsifier
    PowerCutSparsifier: beam_graphsketch.yaml.PowerCutSparsifier
    Spanner: beam_graphsketch.yaml.Spanner
    AdditiveSpanner: beam_graphsketch.yaml.AdditiveSpanner
    Distances: beam_graphsketch.yaml.Distances
    Diameter: beam_graphsketch.yaml.Diameter
    Girth: beam_graphsketch.yaml.Girth
    BreadthFirstLayers: beam_graphsketch.yaml.BreadthFirstLayers
    ExpanderDecomposition: beam_graphsketch.yaml.ExpanderDecomposition
    SubgraphFraction: beam_graphsketch.yaml.SubgraphFraction
    WriteSketch: beam_graphsketch.yaml.WriteSketch
    WriteTable: beam_graphsketch.yaml.WriteTable
