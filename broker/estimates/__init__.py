"""These modules say what an alert would do: who it reaches, in what words and how soon. None sends."""
