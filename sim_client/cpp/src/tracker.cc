#include "dca/tracker.h"

#include <algorithm>
#include <iostream>
#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <utility>

#include "estimate.h"
#include "fallback.h"
#include "harq.h"
#include "transport_block.h"

namespace dca {
namespace {

constexpr int kSlotsAt15Khz = 10 * 1024;  // before the system frame number wraps
// The served rates' window. It starts short again with each new download, which would otherwise
// take the whole cell until its own average had caught up.
constexpr int kShortestWindowMs = 5, kLongestWindowMs = 400;
constexpr int kGrantsOfADownload = 4, kProbeIntervalMs = 20;
constexpr int kRequestsBeforeSilent = 2, kMostBackOff = 8;
// A younger estimate is kept, whatever became of the SRS requests.
constexpr int kSilentAfterMs = 100;
constexpr double kNoPilotDb = -100;
constexpr int kLongestWaitMs = 200;  // for a retransmission, which may be too large for every slot
constexpr std::int64_t kPatience = 3;  // feedback is awaited for so many timeouts
constexpr double kGuessKmh = 30;       // until a user has been heard twice
// From Shannon's limit: an ACK for a safer MCS says nothing of a higher one.
constexpr double kTellingMarginDb = 6;
constexpr double kLightSpeedKmh = 299792458 * 3.6;

// The time since the UE's queue was last empty.
struct Backlog {
  std::int64_t since;
  double bits = 0;
  std::int64_t grants = 0;
};

struct User {
  Harq harq;
  std::optional<Estimate> estimate;
  std::optional<Backlog> backlog;  // from its first reports on
  double served_rate = 0;          // in bits a slot
  int srs_requests = 0;            // since its last SRS
  std::int64_t srs_requested_at = 0;

  // Counts a new TB. True: the served rate is far behind what the UE is now getting.
  bool StartsADownload(double bits, std::int64_t now) {
    if (!backlog) return false;
    backlog->bits += bits;
    const bool is_ahead = backlog->bits > 2 * served_rate * (now + 1 - backlog->since);
    return ++backlog->grants == kGrantsOfADownload && is_ahead;
  }
};

// Warns once if the estimates' mean power is further from 1 than fading can explain.
struct ScaleCheck {
  double sum_db = 0, count = 0;
  bool has_warned = false;

  void Add(double power, double antennas) {
    sum_db += 10 * std::log10(power);
    const double mean_db = sum_db / ++count;
    // Fades are deeper with few antennas, and the mean of few estimates is less sure.
    const double least_db = -6 - 24 / antennas - 20 / count, most_db = 5 + 8 / count;
    if (has_warned || (least_db <= mean_db && mean_db <= most_db)) return;
    has_warned = true;
    std::cerr << "dca: the channel estimates have a mean power of " << std::lround(mean_db)
              << " dB for each antenna, where 0 dB is expected. Divide each UE's path loss out of "
                 "them, and report it in snr_db\n";
  }
};

void Require(bool holds, const char* rule) {
  if (!holds) throw std::invalid_argument(rule);
}

void AddRow(const Pilot* pilot, std::size_t antennas, std::string* bytes) {
  for (std::size_t m = 0; m < antennas; ++m) {
    const std::complex<float> entry(pilot ? pilot->row[m] : 0);
    bytes->append(reinterpret_cast<const char*>(&entry), sizeof entry);
  }
}

bool HasOwnCoherence(const v1::Users& users, int n) {
  return (n < users.coherence_size() && users.coherence(n)) ||
         (n < users.speed_kmh_size() && !std::isnan(users.speed_kmh(n))) ||
         (n < users.mobility_size() && users.mobility(n));
}

// A column of the wrong length is left for the server to refuse, by its name.
template <typename Column>
void SetEntry(Column* column, int size, int n, double value) {
  if (column->empty()) column->Resize(size, NAN);
  if (column->size() == size) column->Set(n, value);
}

template <typename Column>
void KeepUnlessGiven(Column* kept, Column* given) {
  if (given->empty()) given->Swap(kept);
}

// A short queue is sent far under what its SINR carries, and nothing is above the top.
bool TestsTheChannel(int table, const Transmission& sent) {
  const double carried = std::log2(1 + std::pow(10, (sent.sinr_db - kTellingMarginDb) / 10));
  return sent.mcs < std::uint32_t(TopMcs(table)) && McsOf(table, sent.mcs).efficiency() >= carried;
}

}  // namespace

struct SlotTracker::State {
  v1::Cell cell;
  TrackerOptions options;
  int per_ms;
  double kmh_per_radian;
  std::map<std::uint32_t, User> users{};
  std::map<std::uint32_t, double> reported_bits{};
  std::vector<DroppedBlock> dropped{};
  AwaitedFeedback awaited{};
  ScaleCheck scale{};
  std::int64_t window_slots = kLongestWindowMs * per_ms;
  bool has_new_download = false;
  std::int64_t now = 0;
  bool has_started = false;

  void Hear(std::uint32_t user_id, int process, bool ack, std::optional<std::int64_t> slot) {
    const auto sent_at = awaited.Answer(user_id, process, slot);
    const auto found = users.find(user_id);
    if (found != users.end()) found->second.harq.Hear(process, ack, sent_at, slot.has_value());
  }
};

SlotTracker::SlotTracker(const v1::Cell& cell, TrackerOptions options) {
  Require(options.numerology >= 0 && options.numerology <= 3, "numerology must be from 0 to 3");
  Require(options.mcs_table == 1 || options.mcs_table == 2, "mcs_table must be 1 or 2");
  Require(options.feedback_timeout >= 1, "feedback_timeout must be at least 1");
  const int per_ms = 1 << options.numerology;
  const double wavelength_kmh = kLightSpeedKmh / (cell.carrier_hz() ? cell.carrier_hz() : 2.6e9);
  state_.reset(new State{cell, options, per_ms, 1e3 * per_ms / (2 * M_PI) * wavelength_kmh});
}

SlotTracker::~SlotTracker() = default;

std::vector<DroppedBlock> SlotTracker::StartSlot(std::optional<std::int64_t> number) {
  State& state = *state_;
  const std::int64_t period = kSlotsAt15Khz * state.per_ms;
  std::int64_t passed = number ? *number - state.now : state.has_started;
  if (passed < 0 && state.has_started) passed = (passed % period + period) % period;
  state.now += passed;
  state.awaited.Expire(state.now - kPatience * state.options.feedback_timeout);
  const std::int64_t elapsed = state.has_started ? passed : 0;
  if (std::exchange(state.has_new_download, false)) {
    state.window_slots = kShortestWindowMs * state.per_ms;
  }
  state.window_slots =
      std::min<std::int64_t>(state.window_slots + elapsed, kLongestWindowMs * state.per_ms);
  const double kept = std::exp(-double(elapsed) / state.window_slots);
  std::vector<DroppedBlock> dropped;
  dropped.swap(state.dropped);
  for (auto& [id, user] : state.users) {
    user.served_rate *= kept;
    if (!state.has_started && user.estimate) user.estimate->Shift(passed);
    for (const Block& block : user.harq.Expire(state.now - state.options.feedback_timeout,
                                               state.now - kLongestWaitMs * state.per_ms)) {
      dropped.push_back({id, block.process, block.tbs_bits, block.payload_bits});
    }
  }
  state.has_started = true;
  return dropped;
}

void SlotTracker::RecordEstimate(std::uint32_t user_id,
                                 const std::vector<std::complex<double>>& row, double age,
                                 double pilot_snr_db) {
  double energy = 0;
  for (const std::complex<double>& entry : row) energy += std::norm(entry);
  Require(row.size() == state_->cell.antennas(), "a row must have an entry for each antenna");
  Require(std::isfinite(energy), "a row must be finite");
  Require(std::isfinite(age) && age >= 0, "an age must be a finite number of 0 or more");
  Require(!(std::abs(pilot_snr_db) > 100), "pilot_snr_db must be from -100 to 100");
  if (energy == 0) return;
  if (!(pilot_snr_db < 0)) state_->scale.Add(energy / row.size(), row.size());
  state_->users[user_id].srs_requests = 0;
  Pilot pilot{row, state_->now - age, pilot_snr_db};
  if (std::optional<Estimate>& estimate = state_->users[user_id].estimate) {
    estimate->Record(std::move(pilot));
  } else {
    estimate.emplace(std::move(pilot), kGuessKmh / state_->kmh_per_radian);
  }
}

void SlotTracker::RecordFeedback(std::uint32_t user_id, int process, bool ack) {
  state_->Hear(user_id, process, ack, std::nullopt);
}

void SlotTracker::RecordFeedback(std::uint32_t user_id, int process, bool ack, std::int64_t slot) {
  const std::int64_t period = kSlotsAt15Khz * state_->per_ms;
  const std::int64_t age = ((state_->now - slot) % period + period) % period;
  state_->Hear(user_id, process, ack, state_->now - age);
}

std::vector<DroppedBlock> SlotTracker::Forget(std::uint32_t user_id) {
  std::vector<DroppedBlock> dropped;
  const auto gone = state_->users.extract(user_id);
  if (!gone) return dropped;
  for (const Block& block : gone.mapped().harq.blocks) {
    dropped.push_back({user_id, block.process, block.tbs_bits, block.payload_bits});
  }
  return dropped;
}

SlotReports SlotTracker::Reports(v1::Users users) {
  State& state = *state_;
  const int size = users.id_size();
  Require(users.queue_bits_size() == size, "queue_bits must have an entry for each id");
  const std::set<std::uint32_t> present(users.id().begin(), users.id().end());
  for (auto next = state.users.begin(); next != state.users.end();) {
    if (const std::uint32_t id = next++->first; !present.count(id)) {
      for (const DroppedBlock& block : Forget(id)) state.dropped.push_back(block);
    }
  }
  SlotReports reports{std::uint64_t(state.now), {}, {}};
  v1::Users kept;
  auto& reported_bits = state.reported_bits;
  reported_bits.clear();
  for (int n = 0; n < size; ++n) {
    User& user = state.users[users.id(n)];
    if (!user.backlog || !users.queue_bits(n)) user.backlog = Backlog{state.now};
    const Processes held = state.awaited.Held(users.id(n));
    if (!user.harq.TakesNewData(state.now, kProbeIntervalMs * state.per_ms, held)) {
      users.set_queue_bits(n, users.queue_bits(n) ? -0.0 : 0.0);  // see Users.queue_bits
    }
    reported_bits[users.id(n)] = users.queue_bits(n);
    const Block* failed = user.harq.OldestFailed();
    user.harq.reported = failed ? std::optional(failed->process) : std::nullopt;
    const Pilot* pilot = user.estimate ? &user.estimate->last() : nullptr;
    kept.add_retransmit_bits(failed ? failed->tbs_bits : 0);
    kept.add_sinr_offset_db(user.harq.loop.offset_db);
    kept.add_served_rate(user.served_rate);
    // The scheduler sounds the oldest estimate first. So a UE whose SRS does not come is given an
    // age from its last request, and that age grows more slowly after each.
    const double age = pilot ? state.now - pilot->at : NAN;
    const bool is_silent = users.channel_age().empty() &&  // or else the host keeps the estimates
                           user.srs_requests >= kRequestsBeforeSilent &&
                           !(age < kSilentAfterMs * state.per_ms);
    kept.add_channel_age(is_silent ? double(state.now - user.srs_requested_at) / user.srs_requests
                                   : age);
    kept.add_pilot_snr_db(is_silent ? kNoPilotDb : pilot ? pilot->snr_db : NAN);
    AddRow(is_silent ? nullptr : pilot, state.cell.antennas(), reports.channel.mutable_complex64());
    if (const double cut_db = user.harq.loop.snr_cut_db) {
      const double snr_db = std::max(MeanSnrDb(state.cell, users, n) - cut_db, -100.0);
      SetEntry(users.mutable_snr_db(), size, n, snr_db);
    }
    if (!HasOwnCoherence(users, n)) {
      const double kmh = pilot ? user.estimate->radians() * state.kmh_per_radian : kGuessKmh;
      SetEntry(users.mutable_speed_kmh(), size, n, kmh);
    }
  }
  KeepUnlessGiven(kept.mutable_retransmit_bits(), users.mutable_retransmit_bits());
  KeepUnlessGiven(kept.mutable_sinr_offset_db(), users.mutable_sinr_offset_db());
  KeepUnlessGiven(kept.mutable_served_rate(), users.mutable_served_rate());
  KeepUnlessGiven(kept.mutable_channel_age(), users.mutable_channel_age());
  KeepUnlessGiven(kept.mutable_pilot_snr_db(), users.mutable_pilot_snr_db());
  reports.users.Swap(&users);
  return reports;
}

std::vector<Transmission> SlotTracker::RecordDecision(const v1::SlotDecision& decision) {
  State& state = *state_;
  const v1::Grants& grants = decision.grants();
  for (const std::uint32_t id : grants.user_id()) {
    Require(state.reported_bits.count(id), "a user has a grant, but is not in the last reports");
  }
  std::vector<Transmission> sent;
  for (int i = 0; i < grants.user_id_size(); ++i) {
    const auto found = state.users.find(grants.user_id(i));
    if (found == state.users.end()) continue;
    User& user = found->second;
    const Processes held = state.awaited.Held(grants.user_id(i));
    const auto process =
        grants.retransmission(i) ? user.harq.SendAgain(state.now) : user.harq.FreeProcess(held);
    if (!process) continue;
    sent.push_back({grants.user_id(i), grants.first_prb(i), grants.prbs(i), grants.mcs(i),
                    grants.tbs_bits(i), grants.dmrs_port(i), grants.dmrs_symbols(i),
                    grants.retransmission(i), grants.sinr_db(i), *process});
    const Transmission& each = sent.back();
    double bits = each.tbs_bits;
    if (!each.retransmission) {
      const bool may_raise =
          decision.policy() != kFallbackPolicy && TestsTheChannel(state.options.mcs_table, each);
      bits = std::min(bits, state.reported_bits[each.user_id]);
      user.harq.blocks.push_back(
          {each.process, each.tbs_bits, bits, state.now, state.now, may_raise, each.mcs > 0});
      user.harq.last_new_at = state.now;
      state.has_new_download |= user.StartsADownload(bits, state.now);
    }
    state.awaited.Add(each.user_id, each.process, state.now);
    // Bits granted, not delivered: a user that hears nothing must not look starved.
    user.served_rate += bits / state.window_slots;
  }
  for (const std::uint32_t id : decision.sound_user_ids()) {
    if (const auto found = state.users.find(id); found != state.users.end()) {
      found->second.srs_requests = std::min(found->second.srs_requests + 1, kMostBackOff);
      found->second.srs_requested_at = state.now;
    }
  }
  return sent;
}

}  // namespace dca
