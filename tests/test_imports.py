"""No module imports itself by way of others. `lint-imports` has the rules between packages."""

import grimp
import networkx as nx


def test_there_is_no_import_circle():
    graph = grimp.build_graph("cvxcache", exclude_type_checking_imports=True, cache_dir=None)
    imports = nx.DiGraph({m: graph.find_modules_directly_imported_by(m) for m in graph.modules})
    assert len(imports) > 100
    assert [sorted(c) for c in nx.strongly_connected_components(imports) if len(c) > 1] == []
