import h5py
import numpy as np
import pytest
import scipy.io

from dca_sim.client._errors import SimError
from dca_sim.traces.channels import Wishes, read_channel_rows, rows
from dca_sim.traces.tables.text import apart
from tests.support import rayleigh

FLAT = rayleigh(np.random.default_rng(0), 20, 4).astype(complex)


def channel(random, users=6, antennas=8, subcarriers=12, path_loss_db=0):
    """Users × antennas × subcarriers, from six paths."""
    paths = rayleigh(random, users * antennas, 6).reshape(users, antennas, 6).astype(complex)
    turns = random.uniform(0, 0.02, (users, 6, 1)) * np.arange(subcarriers)
    gains = 10 ** (random.permutation(np.linspace(0, -path_loss_db, users)) / 20)
    return gains[:, None, None] * paths @ np.exp(-2j * np.pi * turns)


def read(path, **wishes):
    """In this process, which is far quicker than the product's own."""
    found, _, notes = rows.stored_rows(path, Wishes(**wishes))
    return found, " ".join(apart(notes)[1])


def as_hdf5(path, values, names=()):
    with h5py.File(path, "w") as file:
        for axis, name in zip(file.create_dataset("a/h", data=values).dims, names, strict=False):
            axis.label = name


def as_netcdf(path, values, names=()):
    names = names or [f"d{n}" for n in range(values.ndim)]
    with scipy.io.netcdf_file(path, "w") as file:
        for name, size in zip(names, values.shape, strict=True):
            file.createDimension(name, size)
        for name, part in (("csi_re", values.real), ("csi_im", values.imag)):
            file.createVariable(name, "d", names)[:] = part


def as_npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def as_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def as_mat(path, **variables):
    scipy.io.savemat(path, variables, appendmat=False)


CONTAINERS = {
    "npy": as_npy,
    "Fortran's order": lambda path, h: as_npy(path, np.asfortranarray(h)),
    "parts last": lambda path, h: as_npy(path, np.stack([h.real, h.imag], -1)),
    "parts first": lambda path, h: as_npy(path, np.stack([h.real, h.imag])),
    "parts apart": lambda path, h: as_npz(
        path, H_real=h.real, H_imag=h.imag, xyz=np.ones((999, 3))
    ),
    "struct": lambda path, h: as_mat(path, data={"run": {"H": h}}, pos=np.ones((999, 3))),
    "HDF5": as_hdf5,
    "netCDF": as_netcdf,
}


@pytest.mark.slow
def test_any_layout_gives_the_right_antennas_or_a_warning(tmp_path):
    settled = 0
    for seed in range(600):
        random = np.random.default_rng(seed)
        users, antennas = random.choice([5, 9, 30, 300]), random.choice([4, 8, 16, 64])
        shape = {"user": users, "antenna": antennas, "subcarrier": random.choice([1, 3, 12, 48])}
        values = channel(random, *shape.values(), path_loss_db=random.choice([0, 30]))
        order, kind = random.permutation(3), random.choice([*CONTAINERS])
        is_named = kind in ("HDF5", "netCDF") and random.random() < 0.5
        names = [[[*shape][axis] for axis in order]] * is_named
        CONTAINERS[kind](tmp_path / "h", values.transpose(order), *names)
        found, doubts = read(tmp_path / "h")
        if doubts:
            assert not is_named
            assert "--antenna-axis" in doubts or ("--axes" in doubts and order[0] == 2)
            found, doubts = read(
                tmp_path / "h", antenna_axis=[*order].index(1) + (kind == "parts first")
            )
        else:
            settled += 1
        assert "--antenna-axis" not in doubts
        assert np.array_equal(found, values[:, :, 0]), (seed, kind, order)
    assert settled > 300


H = channel(np.random.default_rng(1))
PATHS = np.stack([0.2 * H, -0.5j * H, (0.8 + 0.5j) * H], -2) + np.roll(H, 1, 0)[:, :, None] * [
    [1],
    [-1],
    [0],
]
LAYOUTS = {
    "Sionna": lambda path: as_npz(path, h=np.stack([H, H], -2)[None, :, None, None]),
    "Sionna, uplink": lambda path: as_npy(path, H.swapaxes(0, 1)[None, None, :, :, None, None]),
    "Sionna's paths": lambda path: as_npz(
        path, a=PATHS[None, :, None, None], tau=np.ones((1, 6, 1, 3))
    ),
    "Sionna RT": lambda path: as_npy(path, H[:, None, None, :, None]),
    "DeepMIMO": lambda path: as_npy(path, np.stack([H, H[::-1]], 1)),
    "DICHASUS": lambda path: as_npy(path, np.stack([H.real, H.imag], -1)),
    "DICHASUS, by arrays": lambda path: as_npy(path, H.reshape(6, 2, 2, 2, 12)),
    "Sionna RT's paths": lambda path: as_npz(path, a=PATHS[:, None, None, :, :, 0]),
    "Sionna, beside delays": lambda path: as_npz(
        path, h=np.stack([H] * 3, -2)[None, :, None, None], tau=np.ones((6, 3))
    ),
    "named rows and polarizations": lambda path: as_hdf5(
        path,
        np.stack([H.reshape(6, 2, 2, 2, 12)] * 9),
        ["ue_antenna", "ue", "ant_row", "ant_col", "pol", "tone"],
    ),
    "users with differing numbers of paths": lambda path: as_mat(
        path,
        coeff=np.fromiter(
            (np.pad(each[None, :, :, 0], [(0, 0), (0, 0), (0, n)]) for n, each in enumerate(PATHS)),
            object,
        ),
    ),
    "a row for each entry": lambda path: path.write_text(
        "subcarrier,user,antenna,real,imag\n"
        + "".join(f"{k},{n},{m},{z.real},{z.imag}\n" for (n, m, k), z in np.ndenumerate(H))
    ),
    "QuaDRiGa": lambda path: as_mat(path, coeff=PATHS[..., 0].transpose(1, 2, 0)[None]),
    "QuaDRiGa, a struct for each user": lambda path: as_mat(
        path, c=np.array([(each[None, :, :, 0],) for each in PATHS], [("coeff", object)])
    ),
    "a cell for each user": lambda path: as_mat(path, H=np.fromiter(H[:, :, :1], object)),
}


BY_SHAPE_ALONE = (
    "Sionna, beside delays",
    "Sionna",
    "Sionna, uplink",
    "Sionna RT",
    "DeepMIMO",
    "DICHASUS",
    "DICHASUS, by arrays",
)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_known_layout_is_read_and_warned_of_where_only_its_shape_says_so(tmp_path, name):
    LAYOUTS[name](tmp_path / "h")
    found, doubts = read(tmp_path / "h")
    assert (found, bool(doubts)) == (pytest.approx(H[:, :, 0]), name in BY_SHAPE_ALONE)


@pytest.mark.parametrize("gains_db", [[-20] + [0] * 15, np.linspace(0, -30, 16)])
def test_uneven_antennas_are_not_taken_for_users(tmp_path, gains_db):
    as_npy(
        tmp_path / "h",
        rayleigh(np.random.default_rng(0), 100, 16) * 10 ** (np.array(gains_db) / 20),
    )
    found, doubts = read(tmp_path / "h")
    assert (found.shape, "--antenna-axis" in doubts) == ((100, 16), True)


def test_steps_along_a_track_are_positions_where_users_would_lack_them(tmp_path):
    as_npy(tmp_path / "h", channel(np.random.default_rng(0), 3, path_loss_db=30).transpose(2, 0, 1))
    for users, positions in ((3, 3), (5, 36)):
        found, doubts = read(tmp_path / "h", users=users)
        assert (found.shape, "--axes" in doubts) == ((positions, 8), True)


def test_a_cell_array_of_matlab_73_is_read_in_a_process_of_its_own(tmp_path):
    with h5py.File(tmp_path / "h", "w", userblock_size=512) as file:
        cells = [
            file.create_dataset(f"#refs#/{n}", data=row[None]).ref for n, row in enumerate(FLAT)
        ]
        file.create_dataset("H", data=[cells], dtype=h5py.ref_dtype)
    with (tmp_path / "h").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    found, _ = read_channel_rows(tmp_path / "h", Wishes(), "keep")
    assert found == pytest.approx(FLAT / np.sqrt(np.mean(abs(FLAT) ** 2)))


def test_a_flag_names_every_axis_and_a_guard_band_is_passed_over(tmp_path):
    as_npy(tmp_path / "h", np.pad(PATHS, [(0, 0)] * 3 + [(2, 2)]))
    found, doubts = read(tmp_path / "h", axes=("users", "antennas", "paths", "subcarriers"))
    assert (found, doubts) == (pytest.approx(H[:, :, 0]), "")


def table(cell, delimiter=",", before=lambda n: [], header=""):
    lines = (delimiter.join([*before(n), *map(cell, row)]) for n, row in enumerate(FLAT.tolist()))
    return header + "\n".join(lines)


def plain(value):
    return f"{value.real}{value.imag:+}i"


TABLES = {
    "a+bi": table(plain),
    "NumPy's": table(lambda value: f" ({plain(value)[:-1]}j)", " "),
    "MATLAB's display": table(lambda z: f"{z.real} {'+-'[z.imag < 0]} {abs(z.imag)}i", "   "),
    "decimal commas": table(lambda value: plain(value).replace(".", ","), ";"),
    "pandas'": table(str, before=lambda n: [str(n)], header=",0,1,2,3\n"),
    "beside coordinates": table(
        plain, before=lambda n: ["0.5", f"p{n}"], header="Run 7\nx,name,a,b,c,d\n"
    ),
    "parts": table(
        lambda z: f"{z.real},{z.imag}", header="re0,im0,h1_real,h1_imag,I2,Q2,Re3,Im3\n"
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_complex_numbers_in_a_table(tmp_path, name):
    (tmp_path / "h").write_text(TABLES[name])
    assert read(tmp_path / "h")[0] == pytest.approx(FLAT)


@pytest.mark.parametrize("save", [as_npy, as_hdf5, CONTAINERS["Fortran's order"]])
def test_of_a_large_array_evenly_spaced_positions_are_read(tmp_path, save, monkeypatch):
    monkeypatch.setattr(rows, "_MOST_KEPT", 16)
    monkeypatch.setattr("dca_sim.traces.channels.containers._BLOCK_BYTES", 99)
    save(tmp_path / "h", H)
    assert read(tmp_path / "h")[0] == pytest.approx(H[::3, :, 0])


def looped(path):
    with h5py.File(path, "w") as file:
        file["a/b"] = file.create_group("a")


def claiming_much(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (2**20, 2**20), complex, chunks=(8, 8))


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda path: as_mat(path, pos=FLAT.real, grid=np.ones((20, 3))), "look like coordinates"),
        (lambda path: as_npy(path, np.ones((3, 20))), "look like coordinates"),
        (lambda path: path.write_text("1+2i,3+4i\n5+6i,seven"), "line 2: 'seven' is no number"),
        (looped, "nested over 32 deep"),
        (claiming_much, "is over .* entries"),
    ],
)
def test_what_is_no_channel_or_too_large_is_refused(tmp_path, save, cause):
    save(tmp_path / "h")
    with pytest.raises(SimError, match=cause):
        read(tmp_path / "h")
