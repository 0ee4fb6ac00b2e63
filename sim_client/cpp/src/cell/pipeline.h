// A cell's reports in flight, and the replica that they are sent to.
//
// A slot that the host has given up still has news, which must arrive in order. If its report had
// gone out, its answer's grants must be reported as not sent, before the replica takes their
// missing feedback for a failure. So later reports are held back until that late answer has come.
#pragma once

#include <deque>
#include <memory>

#include "../replicas.h"
#include "../stream.h"
#include "dca/cell_client.h"
#include "ledger.h"

namespace dca::cell {

struct Flight {
  v1::SlotReport report;
  std::optional<v1::SlotReport> altered{};  // as it went out, where that differs
  std::optional<v1::SlotSchedule> answer{};
  bool is_sent = false;
  bool is_given_up = false;  // nobody waits for its answer
  bool is_late = false;      // it had gone out by then
  bool is_opening = false;
};

class Pipeline {
 public:
  Pipeline(const CellOptions& options, Ledger& ledger);

  void Add(v1::SlotReport report);
  // For the oldest awaited answer. False: it has not come in time, or cannot come.
  bool Wait(Clock::duration wait);
  // The ledger is about to hear it, and a replica that is opened later learns from there.
  void GiveUp(Flight& flight);
  // The awaited slots will be asked again, of the next stream.
  void Close();
  // No other replica would do better.
  bool IsHopeless() const;

  std::deque<std::shared_ptr<Flight>> awaited;
  std::vector<RefusedReport> late_refusals;
  grpc::Status error = TooLate();  // why no answer has come

 private:
  bool IsFull() const;
  Clock::duration Patience() const;
  void Open();
  void Send();
  void Alter(Flight& flight);
  // Each of these three returns why the replica must be left, or OK.
  grpc::Status Listen(Clock::time_point until, bool* has_answer);
  grpc::Status TakeGreeting();
  grpc::Status Take();
  void StartOver(const Flight& refused);
  void TakeLate(const Flight& flight);

  const CellOptions& options_;
  Ledger& ledger_;
  Replicas replicas_;
  std::unique_ptr<Stream> stream_;
  bool awaits_greeting_ = false;  // on the local socket, which serves frames too
  std::deque<std::shared_ptr<Flight>> unsent_, unanswered_;
  v1::HarqFeedback not_sent_;
  int streams_ = 0;
  bool has_answered_ = false;     // on this stream
  int late_ = 0;                  // answers that are still to come
  int given_up_ = 0, hangs_ = 0;  // since the last answer
  Clock::time_point looked_at_;
  Clock::duration silence_{};
};

}  // namespace dca::cell
