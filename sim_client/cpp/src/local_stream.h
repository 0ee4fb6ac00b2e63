// A stream on the server's local socket: each message comes after its length, as a varint.
#pragma once

#include <optional>
#include <string>

#include "stream.h"

namespace dca {

// The path of `local:PATH`. `local:50051` is a host of that name.
std::optional<std::string> LocalPath(const std::string& address);

class LocalStream : public Stream {
 public:
  explicit LocalStream(const std::string& path);
  ~LocalStream() override;

  bool HasSentAll() const override { return unsent_.empty(); }
  void Send(const google::protobuf::MessageLite& message) override;
  Event Await(Clock::time_point until) override;

 private:
  void Flush();
  Event Take();
  Event Break(grpc::Status cause);

  int socket_;
  std::string unsent_, received_;
};

}  // namespace dca
