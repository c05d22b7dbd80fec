#include "cli/src/trace/trace_reader.hpp"

#include "cli/src/trace/monitor_reader.hpp"
#include "cli/src/trace/oracle_reader.hpp"
#include "cli/src/trace/twitter_reader.hpp"

namespace headroom::cli {
namespace {

TraceFormat format_of_text(LineReader& lines) {
  const std::string_view first = lines.peek(0).value_or("");
  if (TwitterReader::parse(first)) return TraceFormat::twitter;
  const bool has_greeting = first == "OK" || first == "+OK";
  return MonitorReader::is_command(lines.peek(has_greeting ? 1 : 0).value_or("")) ? TraceFormat::monitor
                                                                                  : TraceFormat::table;
}

}  // namespace

TraceReader::TraceReader(const std::string& path, const TableOptions& table, const NoteSink& note,
                         std::optional<TraceFormat> format)
    : input_(path) {
  if (!format && (table.key_column || table.size_column)) format = TraceFormat::table;
  if (format ? format == TraceFormat::oracle_general : OracleReader::is_likely(input_.start())) {
    source_ = std::make_unique<OracleReader>(input_, note);
    return;
  }
  LineReader& lines = lines_.emplace(input_);
  format_ = format ? *format : format_of_text(lines);
  if (format_ == TraceFormat::twitter) {
    source_ = std::make_unique<TwitterReader>(lines, note);
  } else if (format_ == TraceFormat::monitor) {
    source_ = std::make_unique<MonitorReader>(lines, note);
  } else {
    source_ = std::make_unique<TableReader>(lines, table, note);
  }
}

}  // namespace headroom::cli
