cells: [6, 5, 1]  # boxes of six tetrahedra in one eighth, under design=demo
