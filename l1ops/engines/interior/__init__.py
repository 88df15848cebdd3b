"""The interior-point engine: Newton steps on a stored matrix, whose number hardly depends on its condition."""
