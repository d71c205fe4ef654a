!> Where each sequence of GGUES has got to, which its arguments do not say. A thread remembers its
!> latest sequences by their sizes and boxes, so that they may nest and interleave.
module thalweg_imsl_sequences
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int32_t, c_ptr
    use thalweg_kinds, only: dp, int64
    implicit none
    private
    public :: recall_sequence

    !> A sequence is these words: N, K, a digest of the box, and then the cursor.
    integer, parameter, public :: sequence_words = 6
    integer, parameter :: remembered = 16

    interface
        type(c_ptr) function thread_sequences() bind(c, name="thalweg_thread_sequences")
            import :: c_ptr
            implicit none
        end function thread_sequences
    end interface

contains

    !> This thread's words for a sequence. One that `begins` may displace the longest unused. One
    !> that goes on with a changed box is taken for the latest of its size.
    function recall_sequence(a, b, k, begins) result(words)
        real(dp), intent(in) :: a(:), b(:)
        integer, intent(in) :: k
        logical, intent(in) :: begins
        integer(c_int32_t), pointer :: words(:), table(:, :)
        logical :: same_size(remembered)
        integer :: box, place

        call c_f_pointer(thread_sequences(), table, [sequence_words, remembered])
        box = digest(b, digest(a, 1))
        same_size = table(1, :) == size(a) .and. table(2, :) == k
        place = findloc(same_size .and. table(3, :) == box, .true., dim=1)
        if (place == 0 .and. begins) place = remembered
        if (place == 0) place = findloc(same_size, .true., dim=1)
        if (place > 0) then
            table(:, :place) = cshift(table(:, :place), -1, dim=2)
            table(3, 1) = box
        end if
        words => table(:, 1)
    end function recall_sequence

    !> A polynomial hash of the numbers' bits.
    pure integer function digest(numbers, seed)
        real(dp), intent(in) :: numbers(:)
        integer, intent(in) :: seed
        integer(int64), parameter :: prime = 2147483647_int64, multiplier = 48271
        integer(int64) :: bits
        integer :: i

        digest = seed
        do i = 1, size(numbers)
            bits = modulo(transfer(numbers(i), bits), prime)
            digest = int(modulo(multiplier*digest + bits, prime))
        end do
    end function digest

end module thalweg_imsl_sequences
