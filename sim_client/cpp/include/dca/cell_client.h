// One NR cell's stream to CellService. It starts no threads, and does no linear algebra.
#pragma once

#include <grpcpp/grpcpp.h>

#include <chrono>
#include <complex>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dca/v1/cell.pb.h"

namespace dca {

// Row-major, with the axes that cell.proto gives.
using Entries = std::vector<std::complex<float>>;

// A Flow with the 5QI's packet delay budget (TS 23.501, table 5.7.4-1), less what the core network
// takes of it. Empty: the 5QI is not standardized. A 5QI names no rate: set `guaranteed_bps`.
std::optional<v1::Flow> FiveQiFlow(int five_qi, double core_delay_ms = 0);

struct CellOptions {
  // Any gRPC target or `local:PATH`, or several replicas by commas.
  std::string address = "127.0.0.1:50051";
  v1::CellConfig config;
  // For each slot, reconnection included.
  std::chrono::microseconds timeout = std::chrono::seconds(5);
  // A slot that gets no answer is scheduled locally: UEs in turn, one layer, no pairing.
  bool fallback = false;
  std::shared_ptr<grpc::ChannelCredentials> credentials = grpc::InsecureChannelCredentials();
  // Sees each report that was answered. The number is the stream's, and changes with the replica.
  std::function<void(int, const v1::SlotReport&, const v1::SlotSchedule&)> on_schedule;
};

// What a slot has room for: the contract's Downlink, and the last two fields of SlotReport.
struct SlotRoom {
  std::uint32_t symbols = 0;  // 0: no PDSCH
  std::uint32_t srs_ports = 0;
  std::optional<std::uint32_t> first_symbol{};
  std::optional<std::uint32_t> max_grants{};
  std::vector<std::uint32_t> reserved_prbs{};
  std::vector<std::uint32_t> unavailable{};
  bool explain = false;
};

// One row of the contract's Pdsch.
struct CellGrant {
  std::uint32_t ue, process, transmission, first_prb, prbs, layers, mcs, tbs_bits;
  std::uint32_t dmrs_ports, cdm_groups, dmrs_length, dmrs_symbols;
  float sinr_db;
  Entries precoder;  // [the grant's subbands, antenna, layer]
};

// It will not be sent again. Its data is the host's to queue anew.
struct AbandonedBlock {
  std::uint32_t ue, process;
  std::uint64_t slot;  // of its last transmission
};

// The report changed nothing. It may be mended, and sent again.
struct RefusedReport {
  v1::SlotReport report;
  grpc::Status status;
};

struct CellSchedule {
  // Not OK: why the service did not schedule the slot. It is then empty, unless `is_fallback`.
  grpc::Status status;
  bool is_fallback = false;
  std::uint64_t slot = 0;
  std::vector<AbandonedBlock> abandoned;  // take these first: a grant may use their processes again
  std::vector<CellGrant> grants;
  std::vector<std::uint32_t> sound;
  // This slot's report if it was refused, after those of slots that were over when their answers
  // came. A refusal is the host's bug, so do not pass these by.
  std::vector<RefusedReport> refused;
  // The answer itself, with `ues` where the room asked to explain.
  v1::SlotSchedule message;
};

// Record what is heard, and ask for each slot. Use it from one thread at a time.
//
// If its replica goes away, it opens the cell on the next with its configuration, UEs and buffers,
// and hands back every transport block in flight as abandoned.
class CellClient {
 public:
  explicit CellClient(CellOptions options);
  ~CellClient();

  // These add to the next report.
  void Configure(const v1::CellConfig& config);  // once it runs, only policy and slices may differ
  void AddUe(const v1::UeConfig& config);        // or replace its settings
  void ReleaseUe(std::uint32_t ue);              // with any news of it that has not been sent yet
  void RecordFeedback(std::uint32_t ue, std::uint32_t process, v1::HarqResult result,
                      std::uint64_t grant_slot);
  // `bits` is what waits for a first transmission, headers included.
  void RecordBuffer(std::uint32_t ue, std::uint64_t bits, std::uint32_t flow = 0,
                    std::optional<float> waited_ms = {});
  // `precoder` is [antenna, layer], or [subband, antenna, layer].
  void RecordCsi(v1::Csi csi, const Entries& precoder = {});
  // `channel` is the downlink's: [sample, UE antenna, antenna].
  void RecordSrs(v1::Srs srs, const Entries& channel = {});

  // Sends the news so far, and returns this slot's grants. No slot may be in flight.
  CellSchedule Schedule(std::uint64_t slot, const SlotRoom& room);
  // The same for a report of your own making.
  CellSchedule Step(v1::SlotReport report);

  // As those two, but they return at once, and Collect has the grants.
  void Submit(std::uint64_t slot, const SlotRoom& room);
  void SubmitReport(v1::SlotReport report);
  // Returns the oldest slot in flight, waiting for `wait` at most, or else the options' timeout.
  // With or without an answer the slot is then over, and its news is not lost.
  CellSchedule Collect(std::optional<std::chrono::microseconds> wait = {});

  // Ends the stream. The next slot opens the cell again.
  void Close();

  // Slots that have been submitted, and not yet collected.
  std::size_t in_flight() const;
  // Slots that were scheduled locally.
  std::uint64_t fallbacks() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace dca
