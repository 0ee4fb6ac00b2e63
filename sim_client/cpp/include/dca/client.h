// One cell's stream to the scheduler, with a deadline for each frame. It starts no threads.
#pragma once

#include <grpcpp/grpcpp.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "dca/tracker.h"
#include "dca/v1/scheduler.pb.h"

namespace dca {

// Serves the largest priority × queue by itself. With no pilots, that frame is always valid.
v1::Decision LongestQueueAlone(const v1::ScheduleRequest& request);

// Retransmissions first, then the least served or the longest queue. No beam is counted on.
v1::SlotDecision OneUserToABlock(const v1::ScheduleRequest& request);

struct ClientOptions {
  // Any gRPC target or `local:PATH`, or several by commas. Of those, and of a name's addresses,
  // one is picked.
  std::string address = "127.0.0.1:50051";
  std::string cell_id;
  v1::Cell cell;
  v1::Policy policy;
  // For each frame, reconnection included. Over gRPC its last millisecond is spent polling.
  std::chrono::microseconds deadline{5000};
  std::shared_ptr<grpc::ChannelCredentials> credentials = grpc::InsecureChannelCredentials();
  // Decides the frames that the service does not: your own scheduler, say.
  std::function<v1::Decision(const v1::ScheduleRequest&)> fallback = LongestQueueAlone;
  std::function<v1::SlotDecision(const v1::ScheduleRequest&)> slot_fallback = OneUserToABlock;
};

struct Outcome {
  // The service's, or else the fallback's with `policy` "fallback". Empty for INVALID_ARGUMENT,
  // which is the caller's bug.
  v1::Decision decision;
  // Not OK: why the service gave no decision.
  grpc::Status status;
};

// As Outcome, for a slot. It is also empty for UNIMPLEMENTED: the server knows no slots.
struct SlotOutcome {
  v1::SlotDecision decision;
  grpc::Status status;
};

// It numbers the frames and carries `previous` along. Use it from one thread at a time.
class Client {
 public:
  explicit Client(ClientOptions options);
  ~Client();

  // Connects, and lists the server's policies. Call it before the first frame.
  grpc::Status Describe(std::chrono::milliseconds patience, v1::DescribeResponse* described);

  // Decides the next frame. An answer that comes late is dropped.
  Outcome Schedule(const v1::Users& users, const v1::Channel* channel = nullptr);

  // Decides one NR slot, in the same way. SlotTracker::Reports gives `reports`.
  SlotOutcome ScheduleSlot(const v1::Slot& slot, const SlotReports& reports);

  // Frames and slots that were decided locally.
  std::uint64_t fallbacks() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace dca
