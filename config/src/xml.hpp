// An XML file, read so that nothing in it can be overlooked. Everything here throws Mistake.
//
// pugixml reads no DTD and resolves no entity, so nothing is ever fetched.
#pragma once

#include <optional>
#include <pugixml.hpp>
#include <string>
#include <vector>

#include "config/src/config_text.hpp"
#include "config/src/setting.hpp"

namespace headroom::detail {

class XmlFile;

/// Notes which names its reader asks for, so that `finish` can refuse the rest.
class Element {
 public:
  Element(const XmlFile& file, pugi::xml_node node) : file_(&file), node_(node) {}

  /// Without a prefix that the root has too.
  std::string_view name() const;
  std::string where() const;
  /// Its text, as a setting with the element's name.
  Setting text() const;
  bool operator<(const Element& other) const { return node_ < other.node_; }

  std::optional<Setting> attribute(std::string_view name);
  Setting required_attribute(std::string_view name);
  /// Those with any of the listed names.
  std::vector<Element> children(std::string_view names);
  /// There may be only one.
  std::optional<Element> child(std::string_view names);
  Element required_child(std::string_view names);
  std::vector<Element> all_children() const;

  /// Reports those of the listed attributes and children that are there.
  void ignore(CacheConfig& config, std::string_view names, std::string_view reason);
  void ignore_other_attributes(CacheConfig& config, std::string_view reason) const;
  /// Refuses what was not asked for, unless it is from another namespace.
  void finish(CacheConfig& config) const;

 private:
  std::vector<Setting> unasked_attributes() const;
  std::vector<Setting> unasked() const;
  std::string fill(std::string_view text, const std::string& where) const;

  const XmlFile* file_;
  pugi::xml_node node_;
  Names asked_attributes_;
  Names asked_children_;
  mutable bool text_was_read_ = false;
};

class XmlFile {
 public:
  /// `properties` fill in `${name}`, in values and text alone.
  XmlFile(ConfigText file, const ConfigProperties& properties);
  XmlFile(const XmlFile&) = delete;
  XmlFile& operator=(const XmlFile&) = delete;

  /// Its children are the file's top elements.
  Element top() const { return {*this, document_}; }

 private:
  friend class Element;

  std::string where(std::ptrdiff_t offset) const;
  std::string where(const char* parsed) const { return where(parsed - file_.text.data()); }
  void check(pugi::xml_node node, int depth) const;

  ConfigText file_;  // Parsed in place.
  const ConfigProperties& properties_;
  std::vector<std::ptrdiff_t> line_ends_;
  pugi::xml_document document_;
  std::string prefix_;
  mutable std::size_t filled_in_ = 0;  // Bytes that properties have added.
};

}  // namespace headroom::detail
