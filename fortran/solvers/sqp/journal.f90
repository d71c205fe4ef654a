!> An account of a run as lines of text, for an observer that prints or keeps them.
module thalweg_sqp_journal
    use thalweg_kinds, only: dp
    use thalweg_text, only: text
    implicit none
    private

    !> What each level adds: a line for each iteration; a summary of its step; the variables,
    !> multipliers, working set and trial steps; the gradients and the quasi-Newton matrix.
    integer, parameter, public :: brief = 1, summary = 2, detailed = 3, complete = 4

    type, abstract, public :: sqp_journal
        integer :: level = brief
    contains
        procedure(take_line), deferred :: emit
        procedure, non_overridable :: iteration, numbers, member
    end type sqp_journal

    abstract interface
        subroutine take_line(self, line)
            import :: sqp_journal
            implicit none
            class(sqp_journal), intent(inout) :: self
            character(len=*), intent(in) :: line
        end subroutine take_line
    end interface

    integer, parameter :: width = 120

contains

    subroutine iteration(self, number, value, violation, optimality, kind)
        class(sqp_journal), intent(inout) :: self
        integer, intent(in) :: number
        real(dp), intent(in) :: value, violation, optimality
        character(len=*), intent(in) :: kind
        character(len=width) :: line

        write (line, "(' Iteration ', i0, t16, 'f ', es16.8e3, 2(2x, a, 1x, es9.2e3), 2x, a)") &
            number, value, "violation", violation, "optimality", optimality, kind
        call self%emit(trim(line))
    end subroutine iteration

    !> A label and any number of values, four to a line.
    subroutine numbers(self, label, values)
        class(sqp_journal), intent(inout) :: self
        character(len=*), intent(in) :: label
        real(dp), intent(in) :: values(:)
        character(len=width) :: line
        integer :: first

        do first = 1, size(values), 4
            write (line, "(t33, 4es16.7e3)") values(first:min(first + 3, size(values)))
            if (first == 1) line(5:32) = label
            call self%emit(trim(line))
        end do
    end subroutine numbers

    !> The same, with a number after the label.
    subroutine member(self, label, number, values)
        class(sqp_journal), intent(inout) :: self
        character(len=*), intent(in) :: label
        integer, intent(in) :: number
        real(dp), intent(in) :: values(:)
        call self%numbers(label//" "//trim(text(number)), values)
    end subroutine member

end module thalweg_sqp_journal
