"""The largest and smallest input that the scheduler accepts."""

USERS = 4096
USERS_WITH_CHANNEL = 512
ANTENNAS = 1024
BATCH = 1024
MESSAGE_BYTES = 16 * 2**20
CELL_ID_BYTES = 256
SEARCH_US = 1_000_000
SEARCH_NS = 1000 * SEARCH_US
THETA = 16
QUEUE_BITS = 1e18
WAIT_USES = 1e18
SNR_DB = 100
POWER_OVER_NOISE_DB = 250
PRBS = 275
CELL_UES = 2048
CELL_ANTENNAS = 256
CELL_BYTES = 2**31  # that one cell stream remembers
CELL_SLOTS = 2**50  # that it lasts
REPORT_ENTRIES = 4096  # of one report's `ues`, of its `csi`, and of its `srs`
REPORT_BYTES = 2**21  # of one report, beside its `csi` and `srs`
FLOWS = 16  # of one UE
SLICES = 64
WEIGHT = 1e12
RATE_BPS = 1e15
UINT32 = 2**32 - 1
UINT64 = 2**64 - 1

BY_NAME = {
    "users": USERS,
    "users_with_channel": USERS_WITH_CHANNEL,
    "antennas": ANTENNAS,
    "batch": BATCH,
    "message_bytes": MESSAGE_BYTES,
    "cell_id_bytes": CELL_ID_BYTES,
    "search_us": SEARCH_US,
    "theta": THETA,
    "queue_bits": int(QUEUE_BITS),
    "head_of_line_wait": int(WAIT_USES),
    "snr_db": SNR_DB,
    "power_over_noise_db": POWER_OVER_NOISE_DB,
    "prbs": PRBS,
    "cell_ues": CELL_UES,
    "cell_antennas": CELL_ANTENNAS,
    "cell_bytes": CELL_BYTES,
    "report_entries": REPORT_ENTRIES,
    "report_bytes": REPORT_BYTES,
    "flows": FLOWS,
    "slices": SLICES,
}
