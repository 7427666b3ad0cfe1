;; Evaluates a program's Scheme in a module that can reach no file, port or process.
;; In comes one string of source at a time. Out goes a line for each answer: a tag, a space, and text in which
;; a line break is \x01. A primitive asks spforth for its value with a "call" line, and reads the reply;
;; a "load" line asks in the same way for the text of a file.
(use-modules (ice-9 sandbox) (srfi srfi-1) (system vm vm))

(define settings (read))
(false-if-exception (setrlimit 'core 0 0))
(false-if-exception (setrlimit 'as (first settings) (first settings)))
(false-if-exception (setrlimit 'cpu (second settings) (second settings)))
(for-each (lambda (port) (set-port-encoding! port "UTF-8")) (list (current-input-port) (current-output-port)))

(define (send tag text)
  (display tag)
  (display " ")
  (display (string-map (lambda (c) (if (char=? c #\newline) #\x01 c)) text))
  (newline)
  (force-output))

(define list-library
  (remove (lambda (name) (module-variable the-root-module name))
          (module-map (lambda (name variable) name) (resolve-interface '(srfi srfi-1)))))

(define sandbox
  (make-sandbox-module
   (cons* '((guile) set! define* lambda* object->string cond-expand)
          (cons '(srfi srfi-1) list-library)
          all-pure-and-impure-bindings)))

;; Grammars ask for the list library, which is there already.
(eval '(define-syntax use-modules
         (syntax-rules (srfi srfi-1)
           ((_ (srfi srfi-1)) (if #f #f))
           ((_ . modules) (throw 'refused "use-modules: every module but (srfi srfi-1) is left out of spforth"))))
      sandbox)

(define (ask tag text)
  (send tag text)
  (let ((reply (read)))
    (if (car reply) (cadr reply) (throw 'refused (cadr reply)))))

(define (primitive name)
  (lambda arguments
    (ask "call" (object->string (cons name (map (lambda (x) (if (real? x) (exact->inexact x) x)) arguments))))))

(for-each (lambda (name) (module-define! sandbox name (primitive name))) (cddr settings))
(module-define! sandbox 'alignment 'alignment)

(define (evaluate source)
  (let ((port (open-input-string source)))
    (let next ((written '()))
      (let ((form (read port)))
        (if (eof-object? form)
            (string-join (reverse written) " ")
            (let ((results (call-with-values (lambda () (eval form sandbox)) list)))
              (next (append-reverse (map object->string (remove unspecified? results)) written))))))))

(define (describe key arguments)
  (if (eq? key 'refused)
      (car arguments)
      (call-with-output-string (lambda (port) (print-exception port #f key arguments)))))

;; Gives the last form's value. An error names the file, and the line on which its form starts.
(define (evaluate-file name text)
  (let ((port (open-input-string text)))
    (set-port-filename! port name)
    (let next ((results (list *unspecified*)))
      (let ((form (read port)))
        (if (eof-object? form)
            (apply values results)
            (next (catch #t
                    (lambda () (call-with-values (lambda () (eval form sandbox)) list))
                    (lambda (key . arguments)
                      (when (memq key '(out-of-memory stack-overflow)) (throw key))
                      (let ((line (or (and (pair? form) (source-property form 'line)) (port-line port))))
                        (throw 'refused (simple-format #f "~a:~a: ~a" name (1+ line) (describe key arguments))))))))))))

(define loads-under-way (make-parameter 0))

(define (load-source name)
  (unless (string? name) (throw 'refused "load takes a file's name, as a string"))
  (let ((file (ask "load" (simple-format #f "~a ~a" (loads-under-way) name))))
    (parameterize ((loads-under-way (1+ (loads-under-way))))
      (apply evaluate-file file))))

(for-each (lambda (name) (module-define! sandbox name load-source)) '(load load-from-path))

(let serve ((source (read)))
  (unless (eof-object? source)
    (catch #t
      (lambda ()
        (send "value" (call-with-stack-overflow-handler (quotient (first settings) 64)
                        (lambda () (evaluate source))
                        (lambda () (throw 'out-of-memory)))))
      (lambda (key . arguments)
        (if (memq key '(out-of-memory stack-overflow))
            (send "memory" "")
            (send "error" (describe key arguments)))))
    (serve (read))))
