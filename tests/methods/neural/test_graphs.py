"""DGCNN and IAG, and how they learn of the montage."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.polynomial.chebyshev import Chebyshev
from scipy.sparse.csgraph import laplacian

from raytl.errors import InputError
from raytl.methods import DGCNN, IAG
from raytl.methods.neural.dgcnn import chebyshev
from raytl.methods.neural.iag import scalp_regions
from raytl.methods.neural.kit.graph import normalised
from raytl.methods.neural.kit.network import Batch
from raytl.methods.registry import make_method
from raytl.models import load_model
from tests.commands import raytl
from tests.methods.neural.helpers import small_study
from tests.methods.people import matrices_for
from tests.stores import CHANNELS, simulate_subjects, write_store


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_chebyshev_recursion_filters_the_laplacians_spectrum(order):
    rng = np.random.default_rng(0)
    edges, X = np.triu(rng.random((6, 6)), 1), rng.normal(size=(4, 6, 3))
    edges += edges.T
    values, vectors = np.linalg.eigh(laplacian(edges, normed=True))
    filters = [vectors * Chebyshev.basis(k, domain=[0, 2])(values) @ vectors.T for k in range(order)]
    found = chebyshev(torch.tensor(edges), torch.tensor(X), order)
    np.testing.assert_allclose(found, np.concatenate([one @ X for one in filters], axis=-1), atol=1e-4)


def test_a_directed_graph_with_a_dead_node_amplifies_nothing():
    edges = torch.tensor(np.random.default_rng(0).random((6, 6)))
    edges[2] = 0
    assert torch.linalg.matrix_norm(normalised(edges), 2) == pytest.approx(1, abs=1e-4)


def test_dgcnn_learns_its_edges_from_the_labels():
    def edges(steps):
        return small_study().fit(DGCNN(n_bands=2, steps=steps, weight_decay=0)).network_.state["edges"]

    assert edges(1).shape == (4, 4)
    assert np.abs(edges(20) - edges(1)).mean() > 0.002


def test_iag_equals_its_equations_window_by_window_and_band_by_band():
    torch.manual_seed(0)
    method, regions = IAG(order=4, sparsity=0.5), [1, 0, 1, 2, 2]
    net, X = method.build(15, 2, regions).double(), torch.randn(3, 15, dtype=torch.float64)
    P, B = net.across_channels.weight, net.offset
    Q, Theta, U = (layer.weight.T for layer in (net.across_bands, net.to_edges, net.mix))
    expected, norms = [], 0
    for x in X.view(3, 5, 3):
        columns = []
        for band, G in enumerate(((P @ x + B) @ Q @ Theta).relu().split(5, dim=1)):
            A = torch.diag((G.sum(1) + 1e-6) ** -0.5) @ G @ torch.diag((G.sum(0) + 1e-6) ** -0.5)
            columns.append(sum(A.matrix_power(k) for k in range(4)) @ x[:, band])
            norms += A.abs().sum().item()
        Y = torch.stack(columns, dim=1) @ U
        coarse = torch.stack([Y[[1]].mean(0), Y[[0, 2]].mean(0), Y[[3, 4]].mean(0)])
        expected.append(net.head(net.lstm(coarse)[0].flatten()))
    torch.testing.assert_close(net(X), torch.stack(expected))
    y = torch.tensor([0, 1, 0])
    terms = method.loss(net, Batch(X, y, *[None] * 5, 0))
    torch.testing.assert_close(terms["classification"], torch.nn.functional.cross_entropy(net(X), y))
    assert terms["sparsity"].item() == pytest.approx(0.5 * norms / 3)


def test_regions_run_from_front_to_back_and_from_left_to_right():
    names = "FP1 AF8 F7 Fz F4 FT7 FC1 FC6 T7 Cz TP10 P3 P2 P8 PO7 POz PO4 O1 CB2"
    assert scalp_regions(names.split()) == [0, *range(17), 16]
    assert scalp_regions(["Fp1", "ch2"]) is None


def with_channels(method, *channels):
    return method.fit_sources(replace(small_study().fit(make_method("pooled")).sources_, channels=channels))


def test_the_montage_decides_nodes_and_regions_and_no_cache_confuses_two():
    named = with_channels(IAG(steps=1), "TP9", "AF7", "AF8", "TP10")
    assert named.network_.structure == {"regions": [1, 0, 0, 2]}
    unnamed = IAG(steps=1).fit_sources(replace(named.sources_, channels=()))
    assert unnamed.network_.structure == {"regions": list(range(8))}
    assert with_channels(IAG(steps=1, regions=(7, 7)), "a", "b").network_.structure == {"regions": [0, 0]}
    assert with_channels(DGCNN(steps=1), "a", "b").network_.structure == {"n_bands": 4}


@pytest.mark.parametrize(("channels", "regions"), [(CHANNELS, [1, 0, 0, 2]), ([], np.arange(20) * 17 // 20)])
def test_a_store_and_its_saved_model_give_the_montage_if_there_is_one(tmp_path, channels, regions):
    write_store(tmp_path / "store", simulate_subjects(2), channels=channels)
    raytl("train", tmp_path / "store", "--out", tmp_path / "model", "--method", "iag", "--set", "steps=1")
    assert load_model(tmp_path / "model")._trained.method.network_.structure == {"regions": list(regions)}


def test_tangent_vectors_are_not_taken_for_channels():
    study, method = small_study(), make_method("dgcnn", {"features": "tangent", "steps": 1})
    sources = method.fit(matrices_for(study.X, 2), study.y, study.domains)._given
    assert method.fit_sources(replace(sources, channels=("a", "b"))).structure() == {"n_bands": 1}


def test_a_shape_that_cannot_be_is_refused():
    with pytest.raises(InputError, match="n_bands is 2, but each channel has 4"):
        with_channels(DGCNN(n_bands=2), "a", "b")
    with pytest.raises(InputError, match="8 features are no whole channels of 3 bands"):
        small_study().fit(DGCNN(n_bands=3))
    with pytest.raises(InputError, match=r"310 features name none.*set n_bands"):
        IAG().fit(np.eye(310)[:4], [0, 1, 0, 1])
    with pytest.raises(InputError, match=r"regions has 2 entries.*each of 4 channels"):
        small_study().fit(IAG(n_bands=2, regions=(0, 1)))
